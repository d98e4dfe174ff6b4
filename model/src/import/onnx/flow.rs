//! Tensors that depend on the image.

use super::tensor::{permuted, strides, transposed_indices, walk};
use crate::Shape;
use std::rc::Rc;

pub(super) const MIXES_IMAGES: &str = "it mixes the images of a batch, and Volley answers for each \
                                       alone; use no statistic of the batch, and keep it on the \
                                       first axis";
pub(super) const BATCH_NOT_FIRST: &str = "its images are not along the first axis; keep the batch \
                                          there, or export with a batch of one";

/// A pointwise function of one of the graph's tensors, in some arrangement.
///
/// Reshaping and transposing change only `dims` and `order`, so they cost nothing under encryption.
#[derive(Clone)]
pub(super) struct Flow {
    pub tensor: usize,
    /// Its term in that tensor's formula.
    pub term: usize,
    /// As the file sees them, the batch included.
    pub dims: Vec<usize>,
    /// The axis that the batch is, or is the outermost part of. It is zero for a batch of one.
    pub batch_axis: usize,
    /// For each of one image's positions, its element of the tensor.
    pub order: Rc<[usize]>,
    pub data_type: i32,
}

/// The axes that are the channels, the rows and the columns. One of size one may have none.
#[derive(Clone, Copy)]
pub(super) struct Frame(pub [Option<usize>; 3]);

impl Frame {
    /// The shape of a tensor of `dims`, and each position's element of it.
    pub fn layout(self, dims: &[usize]) -> (Shape, impl Iterator<Item = usize> + use<>) {
        let sizes = self.0.map(|axis| axis.map_or(1, |axis| dims[axis]));
        let step = |axis| self.role(axis).map_or(0, |role| strides(&sizes)[role]);
        (Shape::of(sizes), walk(dims.to_vec(), (0..dims.len()).map(step).collect()))
    }

    pub fn role(self, axis: usize) -> Option<usize> {
        self.0.iter().position(|&own| own == Some(axis))
    }
}

/// The shape that one image's `dims` most likely mean.
pub(super) fn likely_shape(dims: &[usize]) -> Shape {
    match dims.strip_prefix(&[1]).unwrap_or(dims) {
        &[channels, width] => Shape::of([channels, 1, width]),
        [outer @ .., height, width] => Shape::of([outer.iter().product(), *height, *width]),
        short => Shape::vector(short.iter().product()),
    }
}

impl Flow {
    /// The number of values for one image.
    pub fn size(&self) -> usize {
        self.order.len()
    }

    pub fn batch(&self) -> usize {
        self.dims.iter().product::<usize>() / self.size()
    }

    /// Its axes with a batch of one.
    pub fn image_dims(&self) -> Vec<usize> {
        let mut dims = self.dims.clone();
        if let Some(dim) = dims.get_mut(self.batch_axis) {
            *dim /= self.batch();
        }
        dims
    }

    /// For each position of the batch, its image and its position in that.
    pub fn positions(&self) -> impl Fn(usize) -> (usize, usize) + use<> {
        let (batch, run) =
            (self.batch(), self.image_dims().iter().skip(self.batch_axis).product::<usize>());
        move |at| (at / run % batch, at / run / batch * run + at % run)
    }

    pub fn is_in_order(&self) -> bool {
        self.order.iter().copied().eq(0..self.size())
    }

    /// Refuses to combine the values along `axis` if they belong to several images.
    pub fn check_within_image(&self, axis: usize) -> Result<(), &'static str> {
        if self.batch() > 1 && axis == self.batch_axis { Err(MIXES_IMAGES) } else { Ok(()) }
    }

    /// The same values under other axes, which must keep the images apart.
    pub fn reshaped(&self, dims: Vec<usize>) -> Result<Self, String> {
        let outer = |dims: &[usize], axis: usize| dims[..axis].iter().product::<usize>();
        let holds_batch = |&axis: &usize| {
            outer(&dims, axis) == outer(&self.dims, self.batch_axis)
                && dims[axis].is_multiple_of(self.batch())
        };
        let batch_axis = if self.batch() == 1 {
            0
        } else {
            (0..dims.len()).find(holds_batch).ok_or(BATCH_NOT_FIRST)?
        };
        Ok(Self { dims, batch_axis, ..self.clone() })
    }

    pub fn transposed(&self, permutation: &[usize]) -> Self {
        let order = transposed_indices(&self.image_dims(), permutation).map(|at| self.order[at]);
        let moved = permutation.iter().position(|&axis| axis == self.batch_axis);
        let batch_axis = moved.filter(|_| self.batch() > 1).unwrap_or(0);
        Self {
            dims: permuted(&self.dims, permutation),
            batch_axis,
            order: order.collect(),
            ..self.clone()
        }
    }

    /// The frames in which its axes are those of `shape`, the likeliest first.
    pub fn frames(&self, shape: Shape) -> impl Iterator<Item = Frame> {
        const ROLES: [[usize; 3]; 6] =
            [[0, 1, 2], [2, 0, 1], [1, 0, 2], [0, 2, 1], [1, 2, 0], [2, 1, 0]];
        let dims = self.image_dims();
        let (first, count) = (dims.len().checked_sub(3).filter(|&first| first > 0), dims.len() + 1);
        let last_three = ROLES
            .into_iter()
            .filter_map(move |roles| first.map(|first| roles.map(|at| Some(first + at))));
        let signals = [
            [Some(1), None, Some(2)],
            [Some(2), None, Some(1)],
            [Some(1), None, None],
            [None, None, Some(1)],
        ];
        let any = (0..count.pow(3))
            .map(move |at| Shape::of([count; 3]).place(at).map(|axis| axis.checked_sub(1)));
        let frames = last_three.chain(signals).chain(any).map(Frame).filter(move |frame| {
            let fits = |(role, size): (usize, usize)| match frame.0[role] {
                Some(axis) => dims.get(axis) == Some(&size) && frame.role(axis) == Some(role),
                None => size == 1,
            };
            shape.sizes().into_iter().enumerate().all(fits)
        });
        frames.filter(|frame| frame.layout(&self.image_dims()).1.eq(self.order.iter().copied()))
    }
}
