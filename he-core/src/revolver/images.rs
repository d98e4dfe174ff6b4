//! Virtual ciphertexts: an image to a row, and operations that reach all of them at once.

use super::error::{expect_count, expect_size};
use super::slots::{add_aligned, each, filtered_sum, staggered_sum};
use super::{Decrypt, Encrypt, Error, Layout, Matrix, Packed, Result, Size};
use crate::{Backend, Leveled};

/// One channel of any number of encrypted images. Each image is a virtual ciphertext: it lies, row
/// by row, at the start of one row of a real one.
#[derive(Clone, Debug)]
pub struct Images<C> {
    matrix: Packed<C>,
    size: Size,
}

impl<C> Images<C> {
    /// Encrypts images of one size. A row of the layout must hold one:
    /// see [`Layout::with_columns`].
    pub fn encrypt<E>(key: &E, layout: Layout, images: &[Matrix]) -> Result<Self>
    where
        E: Encrypt<Ciphertext = C>,
    {
        let size = images.first().ok_or(Error::Empty)?.size();
        layout.expect_room(size)?;
        images.iter().try_for_each(|image| expect_size("an image", size, image.size()))?;
        let rows: Vec<_> = images.iter().map(Matrix::values).collect();
        Self::from_matrix(Packed::encrypt(key, layout, &Matrix::from_rows(&rows)?)?, size)
    }

    /// Reads each row of `matrix` as an image of `size`.
    pub fn from_matrix(matrix: Packed<C>, size: Size) -> Result<Self> {
        matrix.layout().expect_room(size)?;
        expect_count("columns, one for each pixel", size.area(), matrix.size().columns)?;
        Ok(Self { matrix, size })
    }

    /// The images, with their noise. Round them before anyone else sees them: see
    /// [`SecretKey::decrypt`](crate::SecretKey::decrypt).
    pub fn decrypt(&self, key: &impl Decrypt<C>) -> Result<Vec<Matrix>>
    where
        C: Sync,
    {
        let (matrix, Size { rows, columns }) = (self.matrix.decrypt(key)?, self.size);
        let images = matrix.values().chunks(self.size.area());
        images.map(|pixels| Matrix::new(rows, columns, pixels.to_vec())).collect()
    }

    /// The matrix with a flattened image in each row, as a dense layer takes it.
    pub fn matrix(&self) -> &Packed<C> {
        &self.matrix
    }

    /// The rows and columns of each image.
    pub fn size(&self) -> Size {
        self.size
    }

    pub(super) fn expect_like(&self, other: &Self) -> Result<()> {
        self.matrix.layout().expect_same(other.matrix.layout())?;
        expect_size("an image", self.size, other.size)?;
        expect_count("images", self.matrix.size().rows, other.matrix.size().rows)
    }
}

impl<C: Leveled> Images<C> {
    /// vAdd: the pixel-wise sums. Operands of different scales, such as a product and a fresh
    /// image, cost the one with more levels a level.
    pub fn v_add<B: Backend<Ciphertext = C>>(&self, backend: &B, other: &Self) -> Result<Self> {
        self.pairwise(backend, other, |left, right| add_aligned(backend, left, right))
    }

    /// vMul: the pixel-wise products. One level.
    pub fn v_mul<B: Backend<Ciphertext = C>>(&self, backend: &B, other: &Self) -> Result<Self> {
        self.pairwise(backend, other, |left, right| Ok(backend.multiply(left, right)?))
    }

    /// vRot: rotates the pixels of every image left by `steps`, within that image.
    ///
    /// Two rotations and one level, unless nothing moves.
    pub fn v_rot<B: Backend<Ciphertext = C>>(&self, backend: &B, steps: isize) -> Result<Self> {
        let (layout, pixels) = (self.matrix.layout(), self.size.area());
        let steps = steps.rem_euclid(pixels as isize);
        if steps == 0 {
            return Ok(self.clone());
        }
        let seam = pixels - steps as usize;
        self.map(backend, |block| {
            let rotated = backend.rotations(block, &[steps, -(seam as isize)])?;
            let masks = [0..seam, seam..pixels]
                .map(|kept| layout.fill_rows(|column| f64::from(kept.contains(&column))));
            filtered_sum(backend, rotated.iter().zip(masks))
        })
    }

    /// SumForConv: the sum of the `window` whose upper left corner is at each pixel, and zero where
    /// it would reach beyond the image.
    ///
    /// With an `offset` of `(row, column)`, only the windows that tile the image from that corner
    /// on are kept. A `k` by `k` window takes `2 (k - 1)` rotations and one level.
    pub fn sum_for_conv<B: Backend<Ciphertext = C>>(
        &self,
        backend: &B,
        window: Size,
        offset: Option<(usize, usize)>,
    ) -> Result<Self> {
        self.size.places_for(window)?;
        let filter = corners(self.matrix.layout(), self.size, window, offset);
        self.map(backend, |block| {
            Ok(backend.multiply_plain(&window_sums(backend, block, self.size, window)?, &filter)?)
        })
    }

    /// ReForm: keeps the upper left `size` of every image, and closes the gaps between its rows.
    ///
    /// One level, and for `h` rows `h` masks and about `2 sqrt(h)` rotations.
    pub fn reform<B: Backend<Ciphertext = C>>(&self, backend: &B, size: Size) -> Result<Self> {
        self.size.places_for(size)?;
        let (layout, gap) = (self.matrix.layout(), self.size.columns - size.columns);
        // Row `y` moves left by `y` gaps: some within its run of rows, and the rest with that run.
        let run = size.rows.isqrt();
        let steps: Vec<_> = (0..run).map(|row| (row * gap) as isize).collect();
        let closed = self.matrix.map(backend, |block| {
            let rotated = backend.rotations(block, &steps)?;
            let runs = each(0..size.rows.div_ceil(run), |index| {
                let masks = (index * run..size.rows.min((index + 1) * run)).map(|row| {
                    let start = row * self.size.columns - row % run * gap;
                    layout.fill_rows(|at| f64::from((start..start + size.columns).contains(&at)))
                });
                filtered_sum(backend, rotated.iter().zip(masks))
            })?;
            staggered_sum(backend, &runs, (run * gap) as isize)
        })?;
        let flat = Size::new(self.matrix.size().rows, size.area());
        Self::from_matrix(Packed::from_blocks(layout, flat, closed.blocks().to_vec())?, size)
    }

    pub(super) fn with_blocks(&self, blocks: &[C]) -> Self {
        Self { matrix: self.matrix.with_blocks(blocks), size: self.size }
    }

    fn map<B: Backend<Ciphertext = C>>(
        &self,
        backend: &B,
        work: impl Fn(&C) -> Result<C> + Send + Sync,
    ) -> Result<Self> {
        Ok(Self { matrix: self.matrix.map(backend, work)?, size: self.size })
    }

    fn pairwise<B: Backend<Ciphertext = C>>(
        &self,
        backend: &B,
        other: &Self,
        work: impl Fn(&C, &C) -> Result<C> + Sync,
    ) -> Result<Self> {
        self.matrix.layout().expect_backend(backend)?;
        self.expect_like(other)?;
        let pairs = (self.matrix.blocks(), other.matrix.blocks());
        Ok(self.with_blocks(&each(pairs, |(left, right)| work(left, right))?))
    }
}

/// SumForConv before its filter: sums along the rows of the window, then sums those down.
pub(super) fn window_sums<B: Backend>(
    backend: &B,
    block: &B::Ciphertext,
    image: Size,
    window: Size,
) -> Result<B::Ciphertext> {
    let steps = |count: usize, stride: usize| -> Vec<isize> {
        (0..count).map(|index| (index * stride) as isize).collect()
    };
    let across = backend.rotation_sum(block, &steps(window.columns, 1))?;
    Ok(backend.rotation_sum(&across, &steps(window.rows, image.columns))?)
}

/// The filter of SumForConv: ones at the upper left corners of the windows that it keeps.
pub(super) fn corners(
    layout: Layout,
    image: Size,
    window: Size,
    offset: Option<(usize, usize)>,
) -> Vec<f64> {
    let keeps = |at: usize, first: Option<usize>, window: usize, side: usize| {
        let tiles = |first| at.checked_sub(first).is_some_and(|far| far % window == 0);
        at + window <= side && first.is_none_or(tiles)
    };
    let (top, left) = offset.unzip();
    layout.fill_rows(|pixel| {
        f64::from(
            keeps(pixel / image.columns, top, window.rows, image.rows)
                && keeps(pixel % image.columns, left, window.columns, image.columns),
        )
    })
}
