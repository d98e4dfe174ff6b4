//! The misclassified images or, without labels, the first images with their predictions.

use base64::prelude::{BASE64_STANDARD, Engine};
use image::codecs::png::PngEncoder;
use image::{ExtendedColorType, ImageEncoder};

use super::Report;
use super::html::{self, escape, grouped};
use crate::images::ImageSet;

/// The rest are folded away.
const SHOWN_AT_ONCE: usize = 39;
const MAX_FIGURES: usize = 400;
/// Keeps the page to a few megabytes when images are large.
const MAX_PICTURED_VALUES: usize = 2 << 20;

pub(super) fn section(report: &Report) -> Option<String> {
    let (title, mut explanation, mut chosen): (_, _, Vec<usize>) = match report.labels {
        Some(_) => {
            let caption = "True class &rarr; predicted class.".to_owned();
            ("Misclassified images", caption, report.mistakes().collect())
        }
        None => {
            let caption = "As the model saw them, with the predicted class.".to_owned();
            ("Images", caption, (0..report.images?.len()).collect())
        }
    };
    if chosen.is_empty() {
        return None;
    }
    let size = report.images.map_or(1, |images| images.shape().size());
    let most = (MAX_PICTURED_VALUES / size).clamp(1, MAX_FIGURES);
    if chosen.len() > most {
        let total = grouped(chosen.len());
        explanation +=
            &format!(" The first {most} of {total}; <code>--out</code> lists every image.");
        chosen.truncate(most);
    }

    let grid = |images: &[usize]| {
        let figures: String = images.iter().map(|&image| figure(report, image)).collect();
        format!("<div class=\"gallery\">{figures}</div>")
    };
    let (first, rest) = chosen.split_at(chosen.len().min(SHOWN_AT_ONCE));
    let mut body = grid(first);
    if !rest.is_empty() {
        body += &format!("<details><summary>{} more</summary>{}</details>", rest.len(), grid(rest));
    }
    Some(html::section(title, &explanation, &body))
}

fn figure(report: &Report, image: usize) -> String {
    let name = escape(&report.predictions.name(image));
    let name = if report.predictions.names.is_some() { name } else { format!("image {name}") };
    let predicted = report.class_name(report.predictions.classes[image]);
    let verdict = match report.labels {
        Some(labels) => {
            let label = report.class_name(labels.classes[image]);
            format!("{label} &rarr; <b class=\"wrong\">{predicted}</b>")
        }
        None => format!("<b>{predicted}</b>"),
    };
    let picture = report.images.and_then(|images| png(images, image)).map(|png| {
        format!(
            "<img alt=\"{name}\" src=\"data:image/png;base64,{}\">",
            BASE64_STANDARD.encode(png)
        )
    });
    let picture = picture.unwrap_or_default();
    format!("<figure>{picture}<figcaption>{verdict}<small>{name}</small></figcaption></figure>")
}

/// Three channels are shown as RGB; of any other number, the first is shown in grey.
fn png(images: &ImageSet, image: usize) -> Option<Vec<u8>> {
    let shape = images.shape();
    let area = shape.height * shape.width;
    // A flat model's input is most likely a square picture.
    let is_folded = shape.height == 1 && area.isqrt().pow(2) == area;
    let width = if is_folded { area.isqrt() } else { shape.width };
    let (channels, color) = match shape.channels {
        3 => (3, ExtendedColorType::Rgb8),
        _ => (1, ExtendedColorType::L8),
    };
    let values = images.pixels(image..image + 1);
    // Normalized images reach outside 0..1.
    let low = values.iter().copied().fold(0.0, f32::min);
    let high = values.iter().copied().fold(1.0, f32::max);
    let interleaved = (0..area * channels).map(|at| values[at % channels * area + at / channels]);
    let bytes: Vec<u8> =
        interleaved.map(|v| (255.0 * (v - low) / (high - low)).round() as u8).collect();
    let mut png = Vec::new();
    let encoder = PngEncoder::new(&mut png);
    encoder.write_image(&bytes, width as u32, (area / width) as u32, color).ok()?;
    Some(png)
}
