//! Convolutions, poolings, crops, moves and gathers: maps whose diagonals follow axis by axis.

use super::axis::AxisWiring;
use super::{Diagonal, Map, Pattern, Profile, Wiring, folds_over};
use crate::compile::layout::{Batch, Layout, sums_without_overlap};
use volley_model::blueprint::{Axis, Channels, Linear};

pub(super) struct Separable {
    /// Channels, lines and columns.
    axes: [AxisWiring; 3],
    /// Of the input and of the output.
    skews: [usize; 2],
    folds: Vec<Vec<isize>>,
}

impl Separable {
    pub fn new(
        map: Map<'_>,
        input: &Layout,
        output: &Layout,
        folds: [bool; 3],
        batch: Batch,
    ) -> Option<Self> {
        let sums = folding(input, output, folds, batch)?;
        let axes = match map {
            Map::Linear(linear) => axes(linear, input, output, folds),
            Map::Move => axes(&identity(input), input, output, folds),
            Map::Gather(_) if output.skew > 1 || folds.contains(&true) => return None,
            Map::Gather(sources) => [
                AxisWiring::of_elements(sources, [input, output]),
                AxisWiring::neutral(),
                AxisWiring::neutral(),
            ],
        };
        Some(Self { axes, skews: [input.skew, output.skew], folds: sums })
    }
}

fn identity(layout: &Layout) -> Linear {
    let axis =
        |length: usize| Axis { taps: 1, links: (0..length as u32).map(|at| [at, at, 0]).collect() };
    let (rows, columns) = (axis(layout.lines.length), axis(layout.columns.length));
    Linear {
        channels: Channels::Groups(layout.channels),
        rows,
        columns,
        fixed: Some(vec![1.0]),
        bias: None,
    }
}

fn axes(linear: &Linear, input: &Layout, output: &Layout, folds: [bool; 3]) -> [AxisWiring; 3] {
    let sides = [input, output];
    let lines = sides.map(|side| (side.lines, side.columns.parts * side.parts));
    let columns = sides.map(|side| (side.columns, side.parts));
    let pair_stride =
        if linear.fixed.is_some() { 0 } else { linear.rows.taps * linear.columns.taps };
    [
        AxisWiring::of_channels(&linear.channels, sides, pair_stride, folds[0]),
        AxisWiring::of_plane(&linear.rows.links, lines, linear.columns.taps, folds[1]),
        AxisWiring::of_plane(&linear.columns.links, columns, 1, folds[2]),
    ]
}

/// The sums that finish the folded axes, if the products have room until then.
fn folding(
    input: &Layout,
    output: &Layout,
    folds: [bool; 3],
    batch: Batch,
) -> Option<Vec<Vec<isize>>> {
    let mut sums: Vec<Vec<isize>> = Vec::new();
    if folds[0] {
        for shifts in input.lanes.chunks(2) {
            let lists: Vec<_> = shifts.iter().map(|&shift| vec![0, shift]).collect();
            let offsets = sums_without_overlap(&lists, batch.row_width)?;
            sums.push(offsets.into_iter().map(|offset| offset as isize).collect());
        }
    }
    let planes = [(input.lines, output.lines), (input.columns, output.columns)];
    for ((from, to), _) in planes.into_iter().zip(&folds[1..]).filter(|(_, folds)| **folds) {
        if to.length > 1 {
            return None;
        }
        sums.extend(folds_over(from.length.div_ceil(from.parts), from.stride));
    }
    let mut footprint = output.footprint();
    footprint.extend(sums.iter().map(|steps| steps.iter().map(|&step| step as usize).collect()));
    sums_without_overlap(&footprint, batch.row_width).map(|_| sums)
}

/// Every combination of one class from each axis.
fn combined(axes: [Vec<(usize, Vec<isize>)>; 3], times: usize) -> Vec<(usize, Vec<isize>)> {
    axes.into_iter().fold(vec![(times, vec![0])], |classes, axis| {
        let pairs = classes.iter().flat_map(|left| axis.iter().map(move |right| (left, right)));
        let each = pairs.map(|(left, right)| {
            let mut sums: Vec<isize> =
                left.1.iter().flat_map(|a| right.1.iter().map(move |b| a + b)).collect();
            sums.sort_unstable();
            sums.dedup();
            (left.0 * right.0, sums)
        });
        each.collect()
    })
}

impl Wiring for Separable {
    fn diagonals(&self) -> Vec<Diagonal> {
        let [channels, lines, columns] = self.axes.each_ref().map(|axis| &axis.diagonals);
        let planes = lines.iter().flat_map(|line| columns.iter().map(move |column| (line, column)));
        let all = planes.flat_map(|(line, column)| {
            channels.iter().map(move |channel| Diagonal {
                output: channel.output + line.output + column.output,
                input: channel.input + line.input + column.input,
                distance: channel.distance + line.distance + column.distance,
                pattern: [channel.pattern, line.pattern, column.pattern],
            })
        });
        all.collect()
    }

    fn profile(&self) -> Profile {
        let [input_skew, spins] = self.skews;
        // Spinning takes every input of a block through the distances of all the others.
        let alike = if spins > 1 { input_skew } else { 1 };
        let inputs = [(0, alike), (1, 1), (2, 1)]
            .map(|(axis, alike)| self.axes[axis].distances_by(|diagonal| diagonal.input / alike));
        Profile {
            products: spins * self.axes.iter().map(|axis| axis.diagonals.len()).product::<usize>(),
            packs: self.axes.iter().map(AxisWiring::kinds).product(),
            outputs: combined(
                self.axes.each_ref().map(|axis| axis.distances_by(|it| it.output)),
                spins,
            ),
            inputs: combined(inputs, alike),
        }
    }

    fn period(&self) -> usize {
        self.skews[0].max(self.skews[1])
    }

    fn trace(&self, pattern: Pattern, visit: &mut dyn FnMut(usize, usize, usize)) {
        let [channels, lines, columns] =
            [0, 1, 2].map(|axis| &self.axes[axis].patterns[pattern[axis] as usize]);
        for channel in channels {
            for line in lines {
                for column in columns {
                    let offset = channel.offset + line.offset + column.offset;
                    let weight = channel.weight + line.weight + column.weight;
                    visit(channel.row as usize, offset as usize, weight as usize);
                }
            }
        }
    }

    fn folds(&self) -> &[Vec<isize>] {
        &self.folds
    }
}
