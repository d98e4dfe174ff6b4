//! The layouts and methods that are worth counting for a step.

use super::layout::{Batch, Interleaving, Layout, MOST_SPINS, free_lanes, sums_without_overlap};
use super::wiring::{Map, Method, Split};
use crate::Shape;
use std::collections::BTreeSet;
use volley_model::blueprint::{Axis, Blueprint, Channels};

type Plane = [Interleaving; 2];

/// For the image. Its lines may lie as far apart as the widest tensor's, so that padding has room.
pub(super) fn input_layouts(blueprint: &Blueprint, batch: Batch) -> BTreeSet<Layout> {
    let shape = blueprint.input;
    let widest = blueprint.steps.iter().map(|step| step.shape.width).fold(shape.width, usize::max);
    let mut layouts = BTreeSet::new();
    for width in [shape.width, widest.min(2 * shape.width), shape.width.next_power_of_two()] {
        for plane in fresh_planes(shape, width, batch) {
            let free = free_lanes(plane, batch.row_width).unwrap_or_default();
            layouts.extend([&[][..], &free].map(|lanes| dealt(plane, shape.channels, lanes, 1)));
        }
    }
    layouts.retain(|layout| layout.fits(batch));
    layouts
}

/// Planes with no gaps but those that make a line `width` long, in as few ciphertexts as may be.
/// Parts that are a power of two stay free of gaps after strides.
fn fresh_planes(shape: Shape, width: usize, batch: Batch) -> [Plane; 2] {
    let column_parts = width.div_ceil(batch.row_width).next_power_of_two();
    let pitch = width.div_ceil(column_parts);
    let line_parts = shape.height.div_ceil(batch.row_width / pitch);
    [line_parts, line_parts.next_power_of_two()].map(|parts| {
        [
            Interleaving::new(shape.height, parts, pitch),
            Interleaving::new(shape.width, column_parts, 1),
        ]
    })
}

/// Uses as many of `lanes` as the channels need.
fn dealt([lines, columns]: Plane, channels: usize, lanes: &[usize], skew: usize) -> Layout {
    let lanes = &lanes[..lanes.len().min(channels.next_power_of_two().ilog2() as usize)];
    let parts = channels.div_ceil(1 << lanes.len()).next_multiple_of(skew);
    Layout { lines, columns, channels, parts, lanes: lanes.to_vec(), skew }
}

/// For what `map` makes of `input`. Values stay where they are as far as they can.
pub(super) fn output_layouts(
    map: Map<'_>,
    input: &Layout,
    shape: Shape,
    batch: Batch,
) -> BTreeSet<Layout> {
    let natural: Vec<Plane> = match map {
        Map::Move => vec![[input.lines, input.columns]],
        Map::Gather(_) => Vec::new(),
        Map::Linear(linear) => {
            let columns = following(&linear.columns, input.columns, shape.width);
            let lines = following(&linear.rows, input.lines, shape.height).into_iter();
            lines.flat_map(|lines| columns.iter().map(move |&columns| [lines, columns])).collect()
        }
    };
    let with_lanes = |plane: Plane| Some((plane, free_lanes(plane, batch.row_width)?));
    let mut planes: Vec<_> = natural.into_iter().filter_map(with_lanes).collect();
    if planes.is_empty()
        || (input.shape().size() == input.channels && shape.size() > shape.channels)
    {
        planes.extend(fresh_planes(shape, shape.width, batch).into_iter().filter_map(with_lanes));
    }
    let has_weights = matches!(map, Map::Linear(linear) if linear.fixed.is_none());
    let mut layouts = BTreeSet::new();
    for (plane, free) in planes {
        let mut lanes = vec![Vec::new(), input.lanes.clone(), free.clone()];
        if is_dense(map, shape) {
            let unit = common_unit(input, batch);
            lanes.extend((1..=free.len()).map(|bits| (0..bits).map(|bit| unit << bit).collect()));
        }
        for lanes in lanes {
            let parts = dealt(plane, shape.channels, &lanes, 1).parts;
            let most = parts.next_power_of_two().min(batch.images).min(MOST_SPINS);
            let mut skews = vec![1, input.skew.min(most)];
            if has_weights {
                skews.extend([most, most.div_ceil(2), most.div_ceil(4)]);
            }
            layouts
                .extend(skews.into_iter().map(|skew| dealt(plane, shape.channels, &lanes, skew)));
        }
    }
    layouts.retain(|layout| layout.fits(batch));
    layouts
}

/// Arrangements of an output axis in which each tap moves all its values by the same distance.
fn following(axis: &Axis, input: Interleaving, length: usize) -> Vec<Interleaving> {
    let Interleaving { parts, stride, .. } = input;
    if length == 1 || parts == input.length {
        return vec![Interleaving::new(length, length, 0)];
    }
    // Padding bends the ends of the axis, so its slope is taken in the middle.
    let (near, far) = (length as u32 / 4, (3 * length as u32 / 4).max(1));
    let reads = |output: u32| {
        axis.links.iter().filter(move |link| link[0] == output).map(|link| f64::from(link[1]))
    };
    let rise =
        |pick: fn(f64, f64) -> f64| Some(reads(far).reduce(pick)? - reads(near).reduce(pick)?);
    let slope = rise(f64::min)
        .zip(rise(f64::max))
        .map_or(1.0, |(low, high)| low.max(high) / f64::from(far - near));
    if slope >= 0.75 || slope <= 0.0 {
        let step = (slope.round() as usize).max(1);
        let shared = (1..=step)
            .rfind(|it| step.is_multiple_of(*it) && parts.is_multiple_of(*it))
            .unwrap_or(1);
        return vec![Interleaving::new(length, parts / shared, stride * step / shared)];
    }
    let times = ((1.0 / slope).round() as usize).max(2);
    let in_gaps = (parts == 1 && stride.is_multiple_of(times))
        .then(|| Interleaving::new(length, 1, stride / times));
    in_gaps.into_iter().chain([Interleaving::new(length, parts * times, stride)]).collect()
}

fn is_dense(map: Map<'_>, output: Shape) -> bool {
    output.size() == output.channels
        && matches!(map, Map::Linear(it) if it.fixed.is_none() && it.channels == Channels::Groups(1))
}

/// The largest power of two that divides every offset of a layout.
fn common_unit(layout: &Layout, batch: Batch) -> usize {
    let offsets = sums_without_overlap(&layout.footprint(), batch.row_width).unwrap_or_default();
    match offsets.into_iter().fold(0, |bits, offset| bits | offset) {
        0 => 1,
        bits => 1 << bits.trailing_zeros(),
    }
}

pub(super) fn methods(map: Map<'_>, input: &Layout, output: &Layout) -> Vec<Method> {
    if is_dense(map, output.shape()) {
        return [false, true].map(|folds| Method::Dense { folds }).into();
    }
    let mut can_fold = [false; 3];
    if let Map::Linear(linear) = map {
        let gathers =
            |from: Interleaving, to: Interleaving| to.length == 1 && from.parts < from.length;
        let mixes = matches!(linear.channels, Channels::Groups(groups) if groups < input.channels);
        can_fold = [
            mixes && !input.lanes.is_empty(),
            gathers(input.lines, output.lines),
            gathers(input.columns, output.columns),
        ];
    }
    let [channels, lines, columns] = can_fold;
    let options = [[false; 3], [channels, false, false], [false, lines, columns], can_fold];
    BTreeSet::from(options).into_iter().map(|folds| Method::Separable { folds }).collect()
}

/// Ways to split distances that span `span` slots: at powers of two, and at whole lines.
pub(super) fn splits(input: &Layout, span: usize) -> Vec<Split> {
    let multiples =
        |unit: usize| (0..17).map(move |bit| unit << bit).filter(move |it| (2..=span).contains(it));
    let moduli: BTreeSet<usize> = multiples(1).chain(multiples(input.lines.stride)).collect();
    let mut splits = vec![Split::ALL_BABIES, Split { is_baby: true, ..Split::ALL_BABIES }];
    for modulus in moduli.into_iter().map(|it| it as isize) {
        for first in BTreeSet::from([0, -modulus / 2, 1 - modulus]) {
            splits.extend([true, false].map(|is_baby| Split { first, modulus, is_baby }));
        }
    }
    splits
}
