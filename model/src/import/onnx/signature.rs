//! The graph's input and output, and how the input's axes make an image.

use super::proto::{GraphProto, ValueInfoProto, data_type};
use super::tensor::transposed_indices;
use crate::Shape;
use crate::import::error::printable;
use crate::limits::{MAX_AXES, checked_size};

/// An axis no longer than this may hold colour channels.
const MAX_COLOUR_CHANNELS: usize = 4;

#[derive(Clone)]
pub(crate) struct Signature {
    pub input_name: String,
    pub output_name: String,
    /// The input's axes after the batch.
    pub dims: Vec<usize>,
    pub image: Shape,
    pub channels_last: bool,
    /// Whether the input is `uint8`, and so runs to 255 where Volley's pixels run to 1.
    pub takes_bytes: bool,
}

impl Signature {
    pub fn channels_first(image: Shape) -> Self {
        Self {
            input_name: "images".into(),
            output_name: "scores".into(),
            dims: vec![image.channels, image.height, image.width],
            image,
            channels_last: false,
            takes_bytes: false,
        }
    }

    /// The likeliest reading of the graph's input, and its batch size if that is fixed.
    pub(super) fn declared(graph: &GraphProto) -> Result<(Self, Option<usize>), String> {
        // Old exporters list the weights among the inputs.
        let weights: std::collections::HashSet<_> =
            graph.initializer.iter().map(|tensor| &tensor.name).collect();
        let inputs: Vec<_> = graph.input.iter().filter(|i| !weights.contains(&i.name)).collect();
        let [input] = inputs[..] else {
            return Err(format!(
                "it has {} inputs ({}); export a network that takes only the images and holds its \
                 weights (Keras on TensorFlow exports Normalization as inputs: use Rescaling in its \
                 place, or KERAS_BACKEND=torch)",
                inputs.len(),
                names(inputs)
            ));
        };
        // A classifier of scikit-learn gives its label first, which follows from its scores.
        let is_label = |output: &ValueInfoProto| {
            let tensor = output.r#type.as_ref().and_then(|kind| kind.tensor_type.as_ref());
            tensor.is_some_and(|tensor| {
                matches!(tensor.elem_type, data_type::INT64 | data_type::STRING)
            })
        };
        let labels = usize::from(matches!(&graph.output[..], [first, _] if is_label(first)));
        let [output] = &graph.output[labels..] else {
            return Err(format!(
                "it has {} outputs ({}); export a network that returns only the scores",
                graph.output.len(),
                names(&graph.output)
            ));
        };
        let about = |cause| format!("its input `{}` {cause}", printable(&input.name));
        let (batch, dims, takes_bytes) = read_type(input).map_err(about)?;
        let (channels, height, width, channels_last) = match dims[..] {
            [width] => (1, 1, width, false),
            [height, width] => (1, height, width, false),
            [height, width, channels] if channels <= MAX_COLOUR_CHANNELS && channels < height => {
                (channels, height, width, true)
            }
            [channels, height, width] => (channels, height, width, false),
            _ => {
                let axes = dims.len() + 1;
                return Err(about(format!(
                    "has {axes} axes; export a batch of images, with 2 to 4"
                )));
            }
        };
        let signature = Self {
            input_name: input.name.clone(),
            output_name: output.name.clone(),
            dims,
            image: Shape { channels, height, width },
            channels_last,
            takes_bytes,
        };
        Ok((signature, batch))
    }

    /// The ways in which the input can hold `image` without its axes changing their meaning.
    pub(super) fn readings_as(&self, image: Shape) -> Vec<Self> {
        let Shape { channels, height, width } = image;
        let long = |dims: &[usize]| dims.iter().copied().filter(|&dim| dim > 1).collect::<Vec<_>>();
        let is_flat = long(&self.dims).len() == 1 && self.image.size() == image.size();
        [(false, [channels, height, width]), (true, [height, width, channels])]
            .into_iter()
            .filter(|(_, dims)| is_flat || long(dims) == long(&self.dims))
            .map(|(channels_last, _)| Self { image, channels_last, ..self.clone() })
            .collect()
    }

    /// The reading with the channels on the other side, if the input has axes for them.
    pub(super) fn transposed(&self) -> Option<Self> {
        let (sizes, channels_last) = match (&self.dims[..], self.channels_last) {
            (&[height, width, channels], false) => ([channels, height, width], true),
            (&[channels, height, width], true) => ([channels, height, width], false),
            _ => return None,
        };
        Some(Self { image: Shape::of(sizes), channels_last, ..self.clone() })
    }

    /// For each position of the input, its element of the image.
    pub(super) fn order(&self) -> impl Iterator<Item = usize> + use<> {
        let permutation = if self.channels_last { [1, 0] } else { [0, 1] };
        transposed_indices(&[self.image.channels, self.image.plane()], &permutation)
    }
}

fn names<'a>(tensors: impl IntoIterator<Item = &'a ValueInfoProto>) -> String {
    let first_few = tensors.into_iter().take(5).map(|tensor| printable(&tensor.name));
    first_few.collect::<Vec<_>>().join(", ")
}

/// The batch size, the other axes, and whether the values are bytes.
fn read_type(input: &ValueInfoProto) -> Result<(Option<usize>, Vec<usize>, bool), String> {
    const UNSIZED: &str = "has no fixed image size; export it with only the batch axis dynamic";
    let tensor = input.r#type.as_ref().and_then(|kind| kind.tensor_type.as_ref()).ok_or(UNSIZED)?;
    let takes_bytes = tensor.elem_type == data_type::UINT8;
    // A table of integers is read as floats.
    let is_number = data_type::is_float(tensor.elem_type) || tensor.elem_type == data_type::INT64;
    if !takes_bytes && !is_number {
        return Err("holds neither floats nor bytes; export it with a float32 input".into());
    }
    let axes = &tensor.shape.as_ref().ok_or(UNSIZED)?.dim;
    let mut sizes = axes.iter().take(MAX_AXES + 1).map(|axis| {
        axis.dim_value.and_then(|size| usize::try_from(size).ok()).filter(|&size| size > 0)
    });
    let batch = sizes.next().ok_or(UNSIZED)?;
    let dims: Vec<_> = sizes.collect::<Option<_>>().ok_or(UNSIZED)?;
    checked_size(&[&[batch.unwrap_or(1)], &dims[..]].concat())
        .map_err(|cause| format!("is too large: {cause}"))?;
    Ok((batch, dims, takes_bytes))
}
