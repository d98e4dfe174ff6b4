//! Encrypted matrix multiplication.

use super::error::expect_size;
use super::slots::{
    add_aligned, each, filtered_sum, levelled, row_totals, run_sum, staggered_sum, total,
};
use super::tiled::{Cylinder, group_width};
use super::{Error, Packed, Result, Revolver, Size};
use crate::{Backend, Leveled};

/// So many consecutive turns are hoisted from one ciphertext, and each takes a key. A key for every
/// turn would take more memory than the matrices.
const VOLLEY: usize = 4;

impl<C: Leveled> Packed<C> {
    /// The product of this `m` by `n` matrix and an `n` by `p` one, plus an `m` by `p` bias if
    /// there is one. All three share a layout, and so does the result.
    ///
    /// Iteration `idx` of `p` turns the revolver by `idx` rows, multiplies, sums each row, and
    /// keeps column `(i + idx) mod p` of row `i`. The iterations run in parallel, and each takes
    /// `1 + log2 n + log2 p` rotations, the logarithms rounded up. The product takes three levels.
    ///
    /// The general [RowShifter](Revolver::row_shifter) adds a rotation to each iteration, and takes
    /// one more level from `right`. It is needed only where `p` does not divide the rows of a block
    /// and fewer than `p - 1` of them are spare.
    pub fn multiply<B: Backend<Ciphertext = C>>(
        &self,
        backend: &B,
        right: &Revolver<C>,
        bias: Option<&Self>,
    ) -> Result<Self> {
        let (layout, size) = (self.layout(), Size::new(self.size().rows, right.size().columns));
        layout.expect_backend(backend)?;
        layout.expect_same(right.layout())?;
        if self.size().columns != right.size().rows {
            return Err(Error::InnerDimension { left: self.size(), right: right.size() });
        }
        if let Some(bias) = bias {
            layout.expect_same(bias.layout())?;
            expect_size("the bias", size, bias.size())?;
        }

        let groups = each(right.cylinders(), |cylinder| self.times_group(backend, &cylinder))?;
        // Each group's columns start at the left edge, and move right to follow the group before.
        let width = group_width(layout);
        let by_block: Vec<_> = groups.chunks(layout.block().columns / width).collect();
        let mut blocks = each(0..layout.grid(size).area(), |index| {
            let (band, groups) = (index / by_block.len(), by_block[index % by_block.len()]);
            let parts: Vec<C> = groups.iter().map(|bands| bands[band].clone()).collect();
            staggered_sum(backend, &levelled(&parts), -(width as isize))
        })?;
        for (block, bias) in blocks.iter_mut().zip(bias.map_or(&[][..], Self::blocks)) {
            *block = add_aligned(backend, block, bias)?;
        }
        Self::from_blocks(layout, size, levelled(&blocks))
    }

    /// The product with one group of columns, for each row of blocks.
    fn times_group<B>(&self, backend: &B, cylinder: &Cylinder<'_, C>) -> Result<Vec<C>>
    where
        B: Backend<Ciphertext = C>,
    {
        let (layout, period) = (self.layout(), cylinder.period);
        let is_free = cylinder.turns_freely(self.size().rows);
        // Levels above those of the left factor would only slow the rotations.
        let level = self.level() + usize::from(!is_free);
        let mut starts: Vec<Vec<C>> =
            vec![cylinder.blocks.iter().map(|block| block.lowered(level)).collect()];
        for volley in 1..period.div_ceil(VOLLEY) {
            let turn = |block: &C| Ok(backend.rotate(block, layout.up(VOLLEY))?);
            starts.push(each(&starts[volley - 1], turn)?);
        }

        let volleys = each(0..starts.len(), |volley| {
            let turns = volley * VOLLEY..period.min((volley + 1) * VOLLEY);
            let steps: Vec<_> = (0..turns.len()).map(|rows| layout.up(rows)).collect();
            let turned = each(&starts[volley], |block| {
                let rotated = backend.rotations(block, &steps)?;
                if is_free {
                    return Ok(rotated);
                }
                each(turns.clone(), |idx| cylinder.mend(backend, &rotated[idx % VOLLEY], idx))
            })?;
            each(self.bands(), |band| {
                let sums = each(0..turns.len(), |turn| {
                    let pairs = band.iter().zip(turned.iter().map(|block| &block[turn]));
                    self.inner_products(backend, &backend.dot(pairs.collect())?, period)
                })?;
                let filters = turns.clone().map(|idx| {
                    layout.fill(|row, column| {
                        f64::from(column < period && column == (row + idx) % period)
                    })
                });
                filtered_sum(backend, sums.iter().zip(filters))
            })
        })?;
        each(0..self.bands().len(), |band| {
            total(backend, &volleys.iter().map(|bands| bands[band].clone()).collect::<Vec<_>>())
        })
    }

    /// SumColVec, broadcast no further than the filter reads.
    fn inner_products<B>(&self, backend: &B, products: &C, period: usize) -> Result<C>
    where
        B: Backend<Ciphertext = C>,
    {
        let columns = self.size().columns.min(self.layout().block().columns);
        let totals = row_totals(backend, self.layout(), products, columns)?;
        run_sum(backend, &totals, -1, period.next_power_of_two())
    }
}
