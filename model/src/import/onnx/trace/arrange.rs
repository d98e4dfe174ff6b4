//! Moves values: lazily where each is kept once, and else by a node that copies them.

use super::Tracer;
use crate::Shape;
use crate::import::onnx::flow::{Flow, MIXES_IMAGES, likely_shape};
use crate::import::onnx::node::{Node, Traced};
use crate::import::onnx::tensor::Tensor;
use crate::linear::{Gather, Map};
use std::rc::Rc;

/// A tensor's shape, and for each position of a flow its element.
pub(in crate::import::onnx) type Layout = (Shape, Rc<[usize]>);

impl Tracer<'_> {
    /// A flow with `layout`, each of whose positions copies one of `flow`, or is zero. It keeps
    /// the axes of `flow`, for the caller to replace.
    pub fn copy(
        &mut self,
        node: &Node,
        flow: &Flow,
        (output, order): Layout,
        positions: impl Iterator<Item = Option<usize>>,
    ) -> Traced<Flow> {
        let mut sources = vec![None; node.budget.spend(&output.sizes())?];
        for (&element, position) in order.iter().zip(positions) {
            sources[element] = position.map(|at| flow.order[at] as u32);
        }
        let input = self.shape(flow);
        if input == output && sources.iter().copied().eq((0..sources.len() as u32).map(Some)) {
            return Ok(Flow { order, ..flow.clone() });
        }
        let map = Map::from(Gather { input, output, sources });
        Ok(Flow { order, ..self.apply(node, map.into(), &[flow])? })
    }

    /// The same flow, held in a tensor of `shape` in the order of its positions.
    pub fn conform(&mut self, node: &Node, flow: &Flow, shape: Shape) -> Traced<Flow> {
        if shape == self.shape(flow) && flow.is_in_order() {
            return Ok(flow.clone());
        }
        self.copy(node, flow, (shape, (0..shape.size()).collect()), (0..flow.size()).map(Some))
    }

    /// What `operator` makes of `flow`, if all that it does is pick values and add zeros. It is
    /// run on the numbers of the positions, so one definition serves constants and flows.
    pub fn rearrange(
        &mut self,
        node: &Node,
        flow: &Flow,
        operator: impl FnOnce(&Tensor) -> Traced<Tensor>,
    ) -> Traced<Flow> {
        let values = (1..=node.budget.spend(&flow.dims)?).map(|number| number as f64).collect();
        let Tensor { dims, values, .. } =
            operator(&Tensor { dims: flow.dims.clone(), values, data_type: flow.data_type })?;
        let (batch, size) = (flow.batch(), values.len() / flow.batch());
        if values.is_empty() {
            return Err("it leaves nothing of the image; export the model again".into());
        }
        let (batch_axis, positions) = (0..dims.len().max(1))
            .filter(|&axis| dims.get(axis).unwrap_or(&1).is_multiple_of(batch))
            .find_map(|batch_axis| {
                let result = Flow {
                    dims: dims.clone(),
                    batch_axis,
                    order: vec![0; size].into(),
                    ..flow.clone()
                };
                Some((batch_axis, of_each_image(flow, &result, &values)?))
            })
            .ok_or(MIXES_IMAGES)?;

        let mut is_kept = vec![false; flow.size()];
        positions.iter().flatten().for_each(|&at| is_kept[at] = true);
        if size == flow.size() && !is_kept.contains(&false) {
            let order = positions.into_iter().flatten().map(|at| flow.order[at]).collect();
            return Ok(Flow { dims, batch_axis, order, ..flow.clone() });
        }
        let mut image_dims = dims.clone();
        image_dims.iter_mut().skip(batch_axis).take(1).for_each(|dim| *dim /= batch);
        let layout = self.layout_like(flow, &image_dims);
        Ok(Flow { dims, batch_axis, ..self.copy(node, flow, layout, positions.into_iter())? })
    }

    /// A layout for one image's `dims`, in which each axis means what it does in `flow`.
    pub fn layout_like(&mut self, flow: &Flow, dims: &[usize]) -> Layout {
        let mut frames = flow.frames(self.shape(flow)).filter(|_| dims.len() == flow.dims.len());
        match frames
            .find(|frame| (0..dims.len()).all(|axis| dims[axis] == 1 || frame.role(axis).is_some()))
        {
            Some(frame) => {
                let (shape, order) = frame.layout(dims);
                (shape, order.collect())
            }
            None => {
                if flow.dims.len() == 4 && dims.len() == 4 {
                    self.note_mismatch(flow, likely_shape(&flow.image_dims()));
                }
                (likely_shape(dims), (0..dims.iter().product()).collect())
            }
        }
    }
}

/// For each of an image's positions in `result`, the one in `flow` whose number it holds. `None`
/// unless that is the same for every image, and of the same image.
fn of_each_image(flow: &Flow, result: &Flow, numbers: &[f64]) -> Option<Vec<Option<usize>>> {
    let (locate_source, locate) = (flow.positions(), result.positions());
    let mut positions = vec![None; result.size()];
    for (at, &number) in numbers.iter().enumerate() {
        let ((image, position), source) =
            (locate(at), (number as usize).checked_sub(1).map(&locate_source));
        if image == 0 {
            positions[position] = source.map(|(_, position)| position);
        }
        if source != positions[position].map(|position| (image, position)) {
            return None;
        }
    }
    Some(positions)
}
