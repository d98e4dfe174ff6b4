//! Finds the images in an array's axes, and puts them into the model's shape.

use anyhow::{Result, bail};
use tracing::info;
use volley_network::Shape;

use super::array::{Array, Kind};
use super::resize::resize_plane;
use super::scale::{self, Content, Evidence, Scale, Storage};
use super::{Found, ImageArgs, Values, limits};
use crate::signature::Signature;

/// Where the colour channels are.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum ChannelAxis {
    /// A whole plane after another, as in PyTorch (NCHW)
    First,
    /// Side by side in each pixel, as in Keras (NHWC)
    Last,
}

/// One way to read an array as images with the model's channels.
#[derive(Clone, Copy)]
struct Layout {
    images: usize,
    stored: Shape,
    channel_axis: ChannelAxis,
}

pub(super) fn is_flat(model: Shape) -> bool {
    model.channels == 1 && model.height == 1
}

/// Whether an array could be images for the model, if need be after resizing.
pub(super) fn fits(dimensions: &[usize], model: &Signature, args: &ImageArgs) -> bool {
    !layouts(dimensions, model, args).is_empty()
}

/// The possible readings, likeliest first.
fn layouts(dimensions: &[usize], signature: &Signature, args: &ImageArgs) -> Vec<Layout> {
    let model = signature.input;
    let axes = match args.channel_axis {
        Some(axis) => vec![axis],
        None if signature.channels_last => vec![ChannelAxis::Last, ChannelAxis::First],
        None => vec![ChannelAxis::First, ChannelAxis::Last],
    };
    let readings = |images: usize, of_one: &[usize]| -> Vec<Layout> {
        let read = |&channel_axis: &ChannelAxis| {
            let stored = shape_of(of_one, channel_axis, model)?;
            (stored.channels == model.channels).then_some(Layout { images, stored, channel_axis })
        };
        axes.iter().filter_map(read).collect()
    };
    let Some((&images, of_one)) = dimensions.split_first() else { return Vec::new() };
    let (mut exact, other_size): (Vec<_>, Vec<_>) =
        readings(images, of_one).into_iter().partition(|layout| layout.stored == model);
    if exact.is_empty() {
        exact.extend(readings(1, dimensions).into_iter().filter(|single| single.stored == model));
    }
    if exact.is_empty() { other_size } else { exact }
}

fn shape_of(dimensions: &[usize], axis: ChannelAxis, model: Shape) -> Option<Shape> {
    let size = dimensions.iter().try_fold(1usize, |size, &length| size.checked_mul(length))?;
    match (dimensions, axis) {
        // A flat model takes the values in the order in which they lie.
        _ if is_flat(model) || dimensions.len() == 1 => (size == model.size()).then_some(model),
        // The input of a one-dimensional convolution.
        (&[channels, width], ChannelAxis::First) | (&[width, channels], ChannelAxis::Last)
            if model.height == 1 =>
        {
            Some(Shape { channels, height: 1, width })
        }
        (&[height, width], _) => Some(Shape { channels: 1, height, width }),
        (&[channels, height, width], ChannelAxis::First)
        | (&[height, width, channels], ChannelAxis::Last) => {
            Some(Shape { channels, height, width })
        }
        _ => None,
    }
}

pub(super) fn arrange(array: Array, model: &Signature, args: &ImageArgs) -> Result<Found> {
    let layout = choose(&array.dimensions, model, args)?;
    let storage = match (array.element.kind, array.element.bytes) {
        (Kind::Bool | Kind::Float, _) => Storage::Floats,
        (Kind::Unsigned, 1) => Storage::Bytes,
        _ => Storage::Untyped,
    };
    let long_axes = array.dimensions[1..].iter().filter(|&&length| length > 1).count();
    let is_flattened = model.takes_vector && long_axes > 1;
    let content = if is_flattened { Content::Pixels } else { Content::Unknown };
    let locate = &|index| format!("image {} (counted from 0)", index / layout.stored.size());
    let scale = Evidence { values: &array.values, storage, content, locate }.decide(model, args)?;
    convert(array.values, scale, layout, model.input, args)
}

/// For values that hold an image of the model's size to a row.
pub(super) fn arrange_rows(
    values: Values,
    scale: Scale,
    model: &Signature,
    args: &ImageArgs,
) -> Result<Found> {
    let size = model.input.size();
    let layout = choose(&[values.len() / size, size], model, args)?;
    convert(values, scale, layout, model.input, args)
}

fn choose(dimensions: &[usize], signature: &Signature, args: &ImageArgs) -> Result<Layout> {
    let (layouts, model) = (layouts(dimensions, signature, args), signature.input);
    let Some(&layout) = layouts.first() else {
        let Shape { channels, height, width } = model;
        let hint = match (dimensions, args.channel_axis) {
            ([_], _) => "; are these the labels?",
            (_, Some(_)) => "; check --channel-axis",
            _ => "; reshape the array, or use the model that belongs to it",
        };
        bail!(
            "its shape is {dimensions:?}, but the model takes [N, {channels}, {height}, {width}], \
             [N, {height}, {width}, {channels}] or [N, {}]{hint}",
            model.size()
        );
    };
    if layout.stored != model && !args.resize {
        let stored = layout.stored;
        bail!("its images are {stored}, but the model takes {model}; add --resize to stretch them");
    }
    if layouts.len() > 1 && model.channels > 1 {
        let (taken, other) = if layout.channel_axis == ChannelAxis::Last {
            ("last", "first")
        } else {
            ("first", "last")
        };
        info!("assuming that the channel axis comes {taken}; --channel-axis {other} changes that");
    }
    Ok(layout)
}

fn convert(
    mut values: Values,
    scale: Scale,
    Layout { images, stored, channel_axis }: Layout,
    model: Shape,
    args: &ImageArgs,
) -> Result<Found> {
    let kept = args.kept(images);
    limits::check_size(kept, model.size())?;
    let interleaved = channel_axis == ChannelAxis::Last && model.channels > 1;
    if stored == model && !interleaved {
        values.truncate(kept * model.size());
    } else {
        let area = stored.height * stored.width;
        let (channel_step, pixel_step) = if interleaved { (1, stored.channels) } else { (area, 1) };
        let are_bytes = matches!(values, Values::Bytes(_)) && scale.pixel_max == scale::BYTE_MAX;
        let plane_of = |(image, channel): (usize, usize)| {
            let start = image * stored.size() + channel * channel_step;
            let plane = (0..area).map(|pixel| values.get(start + pixel * pixel_step)).collect();
            let resized = resize_plane(plane, stored, model).into_iter();
            resized.map(move |value| if are_bytes { value.round() } else { value })
        };
        let planes = (0..kept).flat_map(|image| (0..model.channels).map(move |c| (image, c)));
        values = planes.flat_map(plane_of).collect();
    }
    Ok(Found { values, scale, total: images, names: None, labels: None })
}
