//! The diagonals along one axis. Those of a separable map are all sums of one from each axis.

use crate::compile::layout::{Interleaving, Layout};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use volley_model::blueprint::Channels;

/// One product, as far as one axis decides it. Every field adds up over the axes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Link {
    output: u32,
    input: u32,
    distance: i32,
    entry: Entry,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Entry {
    pub row: u32,
    /// Of the input.
    pub offset: u32,
    pub weight: u32,
}

#[derive(Clone, Copy)]
pub(super) struct AxisDiagonal {
    pub output: usize,
    pub input: usize,
    pub distance: isize,
    pub pattern: u32,
}

pub(super) struct AxisWiring {
    pub diagonals: Vec<AxisDiagonal>,
    pub patterns: Vec<Vec<Entry>>,
}

/// A ciphertext and an offset.
type Place = (usize, usize);

fn link(output: Place, input: Place, row: usize, weight: usize) -> Link {
    let entry = Entry { row: row as u32, offset: input.1 as u32, weight: weight as u32 };
    Link {
        output: output.0 as u32,
        input: input.0 as u32,
        distance: input.1 as i32 - output.1 as i32,
        entry,
    }
}

/// The lines or the columns of a map's input or output, and the ciphertexts from part to part.
pub(super) type Side = (Interleaving, usize);

impl AxisWiring {
    fn new(mut links: Vec<Link>) -> Self {
        links.sort_unstable();
        let (mut numbers, mut patterns, mut diagonals) = (HashMap::new(), Vec::new(), Vec::new());
        for links in links
            .chunk_by(|a, b| (a.output, a.input, a.distance) == (b.output, b.input, b.distance))
        {
            let entries: Vec<Entry> = links.iter().map(|link| link.entry).collect();
            let pattern = *numbers.entry(entries).or_insert_with_key(|entries| {
                patterns.push(entries.clone());
                patterns.len() as u32 - 1
            });
            let Link { output, input, distance, .. } = links[0];
            let (output, input, distance) = (output as usize, input as usize, distance as isize);
            diagonals.push(AxisDiagonal { output, input, distance, pattern });
        }
        Self { diagonals, patterns }
    }

    /// An axis that adds nothing.
    pub fn neutral() -> Self {
        Self::new(vec![link((0, 0), (0, 0), 0, 0)])
    }

    /// `links` are `[output, input, tap]`, and a tap is `tap_stride` weights from the next.
    pub fn of_plane(
        links: &[[u32; 3]],
        [input, output]: [Side; 2],
        tap_stride: usize,
        folds: bool,
    ) -> Self {
        let place =
            |(axis, step): Side, at: u32| (axis.part(at as usize) * step, axis.offset(at as usize));
        let each = links.iter().map(|&[to, from, tap]| {
            let (to, from) = (place(output, to), place(input, from));
            link((to.0, if folds { from.1 } else { to.1 }), from, 0, tap as usize * tap_stride)
        });
        Self::new(each.collect())
    }

    /// A pair of channels is `pair_stride` weights from the next.
    pub fn of_channels(
        channels: &Channels,
        [input, output]: [&Layout; 2],
        pair_stride: usize,
        folds: bool,
    ) -> Self {
        let mut links = Vec::new();
        for row in 0..input.skew.max(output.skew) {
            for leader in (0..output.parts).step_by(output.skew) {
                for (channel, lane) in output.channels_in(leader, row) {
                    for (pair, from) in sources(channels, channel, input.channels, output.channels)
                    {
                        let from = input.place_of_channel(from, row);
                        let offset = lane + if folds { from.1 } else { 0 };
                        links.push(link((leader, offset), from, row, pair * pair_stride));
                    }
                }
            }
        }
        Self::new(links)
    }

    /// All three axes as one. The output is not skewed.
    pub fn of_elements(sources: &[Option<u32>], [input, output]: [&Layout; 2]) -> Self {
        let rows = (0..input.skew).flat_map(|row| {
            let each =
                sources.iter().enumerate().filter_map(|(to, from)| Some((to, (*from)? as usize)));
            each.map(move |(to, from)| link(output.place(to, row), input.place(from, row), row, 0))
        });
        Self::new(rows.collect())
    }

    /// Each set of distances, and how many of the groups that `group_of` forms have it.
    pub fn distances_by(
        &self,
        group_of: impl Fn(&AxisDiagonal) -> usize,
    ) -> Vec<(usize, Vec<isize>)> {
        let mut groups: BTreeMap<usize, BTreeSet<isize>> = BTreeMap::new();
        for diagonal in &self.diagonals {
            groups.entry(group_of(diagonal)).or_default().insert(diagonal.distance);
        }
        let mut counts: BTreeMap<BTreeSet<isize>, usize> = BTreeMap::new();
        groups.into_values().for_each(|distances| *counts.entry(distances).or_default() += 1);
        counts
            .into_iter()
            .map(|(distances, count)| (count, distances.into_iter().collect()))
            .collect()
    }

    /// How many packs this axis tells apart, if all of a distance goes into the baby step.
    pub fn kinds(&self) -> usize {
        self.diagonals.iter().map(|it| (it.pattern, it.distance)).collect::<BTreeSet<_>>().len()
    }
}

/// The number of each pair that feeds `channel`, and its input channel.
fn sources(
    channels: &Channels,
    channel: usize,
    inputs: usize,
    outputs: usize,
) -> Vec<(usize, usize)> {
    match channels {
        Channels::Groups(groups) => {
            let size = inputs / groups;
            let first = channel / (outputs / groups) * size;
            (0..size).map(|within| (channel * size + within, first + within)).collect()
        }
        Channels::Pairs(pairs) => {
            let first = pairs.partition_point(|pair| (pair[0] as usize) < channel);
            let own =
                pairs.iter().enumerate().skip(first).take_while(|it| it.1[0] as usize == channel);
            own.map(|(number, pair)| (number, pair[1] as usize)).collect()
        }
    }
}
