//! Where each block's values lie in a row, and the rotations that bring them together.

use super::diagonals::Diagonals;
use super::lower::{Architecture, Map};
use crate::version1::layout::WIDEST_ROW;
use crate::{Error, Result, Shape};
use serde::{Deserialize, Serialize};
use volley_model::sequential::Window;

// Costs in hoisted rotations, as measured. A key is paid for once, in memory and start-up time.
pub(super) const GIANT_STEP_COST: f64 = 2.1;
pub(super) const KEY_COST: f64 = 0.3;
/// A longer sum of rotations saves little more, and takes a key for each term.
const SUM_TERMS: usize = 4;

/// A plane's elements in a row. Strides leave gaps, which stay.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Grid {
    pub size: [usize; 2],
    /// Slots to the next line, and to the next element of a line.
    pub pitch: [usize; 2],
}

impl Grid {
    pub fn flat(length: usize) -> Self {
        Self { size: [1, length], pitch: [length, 1] }
    }

    pub fn len(self) -> usize {
        self.size[0] * self.size[1]
    }

    pub fn slot(self, element: usize) -> usize {
        element / self.size[1] * self.pitch[0] + element % self.size[1] * self.pitch[1]
    }

    pub fn slots(self) -> impl Iterator<Item = usize> + Clone {
        (0..self.len()).map(move |element| self.slot(element))
    }

    pub fn span(self) -> usize {
        self.slot(self.len() - 1) + 1
    }

    /// A window's output lies at its first tap, padding aside.
    pub fn under(self, window: &Window) -> Self {
        let pitch = |axis: usize| self.pitch[axis].saturating_mul(window.stride[axis]).min(1 << 32);
        Self { size: window.output, pitch: [pitch(0), pitch(1)] }
    }

    fn tap(self, window: &Window, tap: usize) -> isize {
        let along = |axis: usize, within: usize| {
            ((within * window.dilation[axis]) as isize - window.padding[axis] as isize)
                * self.pitch[axis] as isize
        };
        along(0, tap / window.kernel[1]) + along(1, tap % window.kernel[1])
    }

    /// The rotations that sum each of `windows` in turn, and the grid that they leave.
    fn summed(mut self, windows: &[Window]) -> (Vec<Vec<isize>>, Self) {
        let mut axes = Vec::new();
        for window in windows {
            axes.extend([0, 1].map(|at| (window.kernel[at], window.dilation[at] * self.pitch[at])));
            self = self.under(window);
        }
        (rotation_sums(&axes), self)
    }
}

/// Sums of rotations that together add up, along each axis, `count` slots that are `gap` apart.
pub(super) fn rotation_sums(axes: &[(usize, usize)]) -> Vec<Vec<isize>> {
    let mut sums: Vec<Vec<isize>> = Vec::new();
    for &(mut count, mut gap) in axes {
        while let Some(factor) = (2..=count).find(|&factor| count.is_multiple_of(factor)) {
            let earlier = sums.pop_if(|sum| sum.len() * factor <= SUM_TERMS).unwrap_or(vec![0]);
            let shifted = |term: usize| earlier.iter().map(move |s| s + (term * gap) as isize);
            sums.push((0..factor).flat_map(shifted).collect());
            (count, gap) = (count / factor, gap * factor);
        }
    }
    sums
}

/// A block's rotations. Term `index` of its map is baby step `index % babies.len()` followed by
/// `index / babies.len()` giant steps.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Geometry {
    pub sums_before: Vec<Vec<isize>>,
    /// What the map reads, of each channel.
    pub input: Grid,
    /// For a dense map.
    pub diagonals: Option<Diagonals>,
    pub terms: usize,
    pub babies: Vec<isize>,
    pub giant: isize,
    pub sums_after: Vec<Vec<isize>>,
    pub output: Grid,
}

/// The pitch of the image, the width of a row, and each block's geometry.
pub(super) fn arrange(
    input: Shape,
    outlines: &[&Architecture],
) -> Result<(usize, usize, Vec<Geometry>)> {
    let image = |pitch| Grid { size: [input.height, input.width], pitch: [pitch, 1] };
    // Padding can make lines longer than the image's. They must not run into each other.
    let crowded = grids(image(1), outlines).into_iter().filter(|grid| grid.size[0] > 1);
    let needed =
        crowded.map(|grid| ((grid.size[1] - 1) * grid.pitch[1] + 1).div_ceil(grid.pitch[0]));
    let pitch = needed.fold(input.width, usize::max);

    let spans = grids(image(pitch), outlines).into_iter().map(Grid::span);
    let widths = (0..outlines.len()).filter_map(|index| dense_width(outlines, index));
    let widest = spans.chain(widths).max().unwrap_or(1);
    if widest > WIDEST_ROW {
        return Err(Error::Unplannable(format!(
            "images of {input} need {widest} slots a channel in this network, and a ciphertext \
             has at most {WIDEST_ROW}; shrink the images, to 32768 pixels a channel or fewer"
        )));
    }
    let row_width = widest.next_power_of_two();

    let (mut geometries, mut grid, mut has_empty_gaps) = (Vec::new(), image(pitch), true);
    for (index, outline) in outlines.iter().enumerate() {
        let geometry = match outline.map {
            Map::Conv { window, kernels, .. } => convolution(outline, grid, &window, kernels),
            Map::Dense { outputs } => {
                let width = dense_width(outlines, index).unwrap_or(outputs);
                let channels = outline.input.size() / grid.len();
                Diagonals::arrange(grid, channels, has_empty_gaps, [outputs, width], row_width)
            }
        };
        (grid, has_empty_gaps) = (geometry.output, geometry.sums_after.is_empty());
        geometries.push(geometry);
    }
    Ok((pitch, row_width, geometries))
}

/// A dense block's outputs, and after the last block's the known answer.
fn dense_width(outlines: &[&Architecture], index: usize) -> Option<usize> {
    match outlines[index].map {
        Map::Dense { outputs } => Some(outputs + usize::from(index + 1 == outlines.len())),
        Map::Conv { .. } => None,
    }
}

/// The image's grid and every one that a window makes of it.
fn grids(image: Grid, outlines: &[&Architecture]) -> Vec<Grid> {
    let mut grids = vec![image];
    for outline in outlines {
        if let Map::Conv { window, .. } = &outline.map {
            for window in outline.sums_before.iter().chain([window]).chain(&outline.sums_after) {
                grids.push(grids[grids.len() - 1].under(window));
            }
        }
    }
    grids
}

/// Kernels share baby steps, so either every tap is one, or those of the kernel's first line.
fn convolution(outline: &Architecture, grid: Grid, window: &Window, kernels: usize) -> Geometry {
    let (sums_before, input) = grid.summed(&outline.sums_before);
    let (sums_after, output) = input.under(window).summed(&outline.sums_after);
    let cost = |babies: usize| {
        babies as f64 * (outline.input.channels as f64 + KEY_COST)
            + (kernels * (window.taps() / babies - 1)) as f64 * GIANT_STEP_COST
    };
    let (all, line) = (window.taps(), window.kernel[1]);
    let babies =
        (0..if cost(all) <= cost(line) { all } else { line }).map(|tap| input.tap(window, tap));
    Geometry {
        sums_before,
        input,
        diagonals: None,
        terms: all,
        babies: babies.collect(),
        giant: (window.dilation[0] * input.pitch[0]) as isize,
        sums_after,
        output,
    }
}
