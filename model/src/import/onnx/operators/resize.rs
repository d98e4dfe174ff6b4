//! Resize and Upsample, by the nearest pixel or linearly. They work on one axis after another.

use crate::Shape;
use crate::blueprint::Axis;
use crate::import::onnx::flow::Flow;
use crate::import::onnx::node::{Node, Traced, Value, distinct_axes, malformed};
use crate::import::onnx::trace::Tracer;
use crate::limits::checked_size;
use crate::linear::{LinearMap, Map};

/// Those for cubic weights and for crops have no effect on what is supported.
pub(super) const ATTRIBUTES: &str = "antialias axes coordinate_transformation_mode cubic_coeff_a \
    exclude_outside extrapolation_value keep_aspect_ratio_policy mode nearest_mode scales";

pub(super) fn resize(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    let mut flow = node.flow()?.clone();
    let mode = node.text("mode")?.unwrap_or("nearest".into());
    let keeps_ratio =
        node.text("keep_aspect_ratio_policy")?.is_some_and(|policy| policy != "stretch");
    if !matches!(&mode[..], "nearest" | "linear") || node.flag("antialias")? || keeps_ratio {
        return Err("only nearest and linear resizing to a stated size, without antialiasing, are supported; train with one of them".into());
    }
    let is_old = node.opset < 11;
    let rank = flow.dims.len();
    let axes =
        node.ints("axes")?.map_or(Ok((0..rank).collect()), |axes| distinct_axes(axes, rank))?;
    let scales = match node.numbers(if is_old { 1 } else { 2 })? {
        Some(scales) => Some(scales.to_vec()),
        None => {
            node.floats("scales")?.map(|scales| scales.iter().map(|&scale| scale.into()).collect())
        }
    };
    let sizes = node.numbers(3)?;
    if sizes.or(scales.as_deref()).is_none_or(|listed| listed.len() != axes.len()) {
        return Err(malformed("its scales or sizes do not fit its input"));
    }
    for (at, &axis) in axes.iter().enumerate() {
        let inputs = flow.dims[axis] as f64;
        let (scale, outputs) = match (sizes, &scales) {
            (None, Some(scales)) => {
                (scales[at], f64::from((scales[at] as f32 * inputs as f32).floor()))
            }
            _ => sizes.map_or((1.0, inputs), |sizes| (sizes[at] / inputs, sizes[at])),
        };
        if scale == 1.0 {
            continue;
        }
        flow.check_within_image(axis)?;
        let count = node.budget.spend(&[outputs as usize])?;
        if count == 0 {
            return Err(malformed("it leaves no output"));
        }
        let line = Line { inputs, outputs, scale, is_old };
        let sources = (0..count)
            .map(|at| line.sources(node, &mode, at as f64))
            .collect::<Traced<Vec<_>>>()?;
        flow = blend(tracer, node, &flow, axis, &sources)?;
    }
    Ok(flow.into())
}

/// One axis of a resizing.
struct Line {
    inputs: f64,
    outputs: f64,
    scale: f64,
    is_old: bool,
}

impl Line {
    /// The inputs that make the output `at`, and their weights.
    fn sources(&self, node: &Node, mode: &str, at: f64) -> Traced<Vec<(usize, f64)>> {
        let Self { inputs, outputs, scale, is_old } = *self;
        let centred = (at + 0.5) / scale - 0.5;
        let place = match node.text("coordinate_transformation_mode")?.as_deref() {
            None if is_old => at / scale,
            None | Some("half_pixel") => centred,
            Some("asymmetric") => at / scale,
            Some("pytorch_half_pixel" | "align_corners") if outputs == 1.0 => 0.0,
            Some("pytorch_half_pixel") => centred,
            Some("align_corners") => at * (inputs - 1.0) / (outputs - 1.0),
            Some("half_pixel_symmetric") => centred + (inputs - outputs / scale) / 2.0,
            Some("tf_half_pixel_for_nn") => centred + 0.5,
            Some(other) => {
                return Err(format!(
                    "the transformation `{other}` is not supported; use `half_pixel`"
                )
                .into());
            }
        };
        // Rounding must not decide which pixel is nearest.
        let place = ((place * 1e9).round() / 1e9).clamp(0.0, inputs - 1.0);
        if mode == "linear" {
            let (low, share) = (place.floor() as usize, (place.fract() * 1e9).round() / 1e9);
            return Ok([(low, 1.0 - share), (low + 1, share)]
                .into_iter()
                .filter(|source| source.1 > 0.0)
                .collect());
        }
        let nearest = match node.text("nearest_mode")?.as_deref() {
            None if is_old && scale < 1.0 => place.ceil(),
            None if is_old => place.floor(),
            None | Some("round_prefer_floor") => (place - 0.5).ceil(),
            Some("round_prefer_ceil") => (place + 0.5).floor(),
            Some("floor") => place.floor(),
            Some("ceil") => place.ceil(),
            Some(other) => return Err(malformed(format!("`nearest_mode` cannot be `{other}`"))),
        };
        Ok(vec![(nearest as usize, 1.0)])
    }
}

/// Replaces the entries along `axis` by these weighted sums of them.
fn blend(
    tracer: &mut Tracer,
    node: &Node,
    flow: &Flow,
    axis: usize,
    sources: &[Vec<(usize, f64)>],
) -> Traced<Flow> {
    let (mut dims, mut image_dims) = (flow.dims.clone(), flow.image_dims());
    let length = std::mem::replace(&mut image_dims[axis], sources.len());
    dims[axis] = sources.len();
    checked_size(&dims)?;
    let frame = flow.frames(tracer.shape(flow)).find(|frame| frame.role(axis) > Some(0));
    let (flow, role, output, order) = match frame {
        Some(frame) => {
            let (output, order) = frame.layout(&image_dims);
            (flow.clone(), frame.role(axis).unwrap_or(1), output, order.collect())
        }
        None => {
            let [outer, inner] =
                [&image_dims[..axis], &image_dims[axis + 1..]].map(|dims| dims.iter().product());
            let (input, output) =
                (Shape::of([outer, length, inner]), Shape::of([outer, sources.len(), inner]));
            tracer.note_mismatch(flow, input);
            (tracer.conform(node, flow, input)?, 1, output, (0..output.size()).collect())
        }
    };
    let (wiring, weights) = Axis::weighted(sources);
    let mut map = LinearMap { output, weights, ..LinearMap::identity(tracer.shape(&flow)) };
    *[&mut map.rows, &mut map.columns][role - 1] = wiring;
    Ok(Flow { dims, order, ..tracer.apply(node, Map::from(map).into(), &[&flow])? })
}
