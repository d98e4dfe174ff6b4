//! The misclassified images or, without labels, the first images with their predictions.

use base64::prelude::{BASE64_STANDARD, Engine};
use image::codecs::png::PngEncoder;
use image::{ExtendedColorType, ImageEncoder};

use super::Report;
use super::html::{self, digits, escape, grouped};
use crate::images::{ImageSet, Labels};

/// The rest are folded away.
const SHOWN_AT_ONCE: usize = 39;
const MAX_FIGURES: usize = 400;
/// Keeps the page to a few megabytes when images are large.
const MAX_PICTURED_VALUES: usize = 2 << 20;

pub(super) fn section(report: &Report) -> Option<String> {
    let answers = &report.answers;
    let (title, caption, mut chosen): (_, _, Vec<usize>) =
        if let Some(pairs) = answers.against_classes() {
            let mistakes = pairs.filter(|(_, label, predicted)| label != predicted);
            let caption = "True class &rarr; predicted class.";
            ("Misclassified images", caption, mistakes.map(|(image, ..)| image).collect())
        } else if let Some(pairs) = answers.against_targets() {
            let mut errors = Vec::from_iter(pairs.map(|(image, a, b)| (image, (a - b).abs())));
            errors.sort_by(|a, b| b.1.total_cmp(&a.1));
            let caption = "Target &rarr; predicted value, the worst first.";
            ("Largest errors", caption, errors.into_iter().map(|(image, _)| image).collect())
        } else {
            report.images.as_ref()?;
            let caption = "As the model saw them, with its prediction.";
            ("Images", caption, answers.given().map(|(image, _)| image).collect())
        };
    let mut explanation = caption.to_owned();
    if chosen.is_empty() {
        return None;
    }
    let size = report.images.as_ref().map_or(1, |images| images.shape().size());
    let most = (MAX_PICTURED_VALUES / size).clamp(1, MAX_FIGURES);
    if chosen.len() > most {
        let total = grouped(chosen.len());
        explanation +=
            &format!(" The first {most} of {total}; <code>--out</code> lists every image.");
        chosen.truncate(most);
    }

    let grid = |images: &[usize]| {
        let figures: String = images.iter().filter_map(|&image| figure(report, image)).collect();
        format!("<div class=\"gallery\">{figures}</div>")
    };
    let (first, rest) = chosen.split_at(chosen.len().min(SHOWN_AT_ONCE));
    let mut body = grid(first);
    if !rest.is_empty() {
        body += &format!("<details><summary>{} more</summary>{}</details>", rest.len(), grid(rest));
    }
    Some(html::section(title, &explanation, &body))
}

fn figure(report: &Report, image: usize) -> Option<String> {
    let answers = &report.answers;
    let name = escape(&answers.name(image));
    let name = if answers.names.is_some() { name } else { format!("image {name}") };
    let answer = answers.each[image].as_ref()?;
    let predicted = match answers.is_regression {
        true => digits(answer.scores[0], 4),
        false => report.class_name(answer.class),
    };
    let label = answers.labels.as_ref().map(|labels| match labels {
        Labels::Classes { classes, .. } => report.class_name(classes[image]),
        Labels::Targets(targets) => digits(targets[image], 4),
    });
    let verdict = match label {
        Some(label) => format!("{label} &rarr; <b class=\"wrong\">{predicted}</b>"),
        None => format!("<b>{predicted}</b>"),
    };
    let picture = report.images.as_ref().and_then(|images| png(images, image)).map(|png| {
        format!(
            "<img alt=\"{name}\" src=\"data:image/png;base64,{}\">",
            BASE64_STANDARD.encode(png)
        )
    });
    let picture = picture.unwrap_or_default();
    Some(format!(
        "<figure>{picture}<figcaption>{verdict}<small>{name}</small></figcaption></figure>"
    ))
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
