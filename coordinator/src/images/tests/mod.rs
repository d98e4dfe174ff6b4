mod formats;
#[path = "../../../tests/image_forms/forms.rs"]
mod forms;
mod labels;
mod mutation;
mod pictures;
mod refusals;
mod scale;
mod tables;

use std::num::NonZeroUsize;
use std::path::Path;

use clap::Parser;
use forms::{Digits, npy, npz, number_in, put};
use volley_network::{OutputFunction, Shape};

use super::*;

const MNIST: Shape = Shape { channels: 1, height: 28, width: 28 };
const TINY: Shape = Shape { channels: 1, height: 2, width: 2 };
const FLAT: Shape = Shape { channels: 1, height: 1, width: 4 };
const COLOUR: Shape = Shape { channels: 3, height: 2, width: 2 };

#[derive(Parser)]
struct Command {
    #[command(flatten)]
    images: ImageArgs,
}

fn model(shape: Shape, outputs: usize) -> Signature {
    Signature::new(shape, outputs, OutputFunction::Identity)
}

fn features(count: usize) -> Shape {
    Shape { channels: 1, height: 1, width: count }
}

#[track_caller]
fn assert_refused<T>(outcome: Result<T>, expected: &str) {
    let Err(error) = outcome else { panic!("accepted, not refused with {expected:?}") };
    let message = format!("{error:#}");
    assert!(message.contains("input") && message.contains(expected), "{message}");
}

/// Reads labels for a model of ten classes.
fn load_labels(path: &Path, images: usize, names: Option<&[String]>) -> Result<Option<Labels>> {
    super::load_labels(&path.into(), images, names, &model(TINY, 10))
}

fn args(images: &Path, flags: &[&str]) -> ImageArgs {
    let parsed = Command::parse_from(["volley"].iter().chain(flags)).images;
    ImageArgs { images: Some(images.into()), ..parsed }
}

fn load(bytes: impl AsRef<[u8]>, shape: Shape, flags: &[&str]) -> Result<ImageSet> {
    load_for(bytes, &model(shape, 10), flags)
}

fn load_for(bytes: impl AsRef<[u8]>, model: &Signature, flags: &[&str]) -> Result<ImageSet> {
    let folder = tempfile::tempdir().unwrap();
    args(&put(folder.path(), "input", bytes), flags).load(model)
}

#[track_caller]
fn all_of(set: Result<ImageSet>) -> Vec<f32> {
    let set = set.unwrap_or_else(|error| panic!("{error:#}"));
    set.pixels(0..set.len())
}

#[track_caller]
fn pixels(bytes: impl AsRef<[u8]>, shape: Shape, flags: &[&str]) -> Vec<f32> {
    all_of(load(bytes, shape, flags))
}

fn labels_in(bytes: impl AsRef<[u8]>, images: usize) -> Result<Vec<usize>> {
    let folder = tempfile::tempdir().unwrap();
    Ok(load_labels(&put(folder.path(), "input", bytes), images, None)?
        .unwrap()
        .classes()
        .unwrap()
        .to_vec())
}

fn scaled(bytes: &[u8]) -> Vec<f32> {
    bytes.iter().map(|&byte| f32::from(byte) / 255.0).collect()
}

#[test]
fn forty_images_are_equal_in_every_form() {
    let folder = tempfile::tempdir().unwrap();
    let digits = Digits::first(40);
    for form in digits.write_forms(folder.path()) {
        let name = form.images.display();
        let args = ImageArgs {
            labels: form.labels.clone().map(Input::from),
            ..args(&form.images, form.flags)
        };
        let set = args.load(&model(MNIST, 10)).unwrap_or_else(|error| panic!("{error:#}"));
        assert_eq!(set.len(), 40, "{name}");
        let labels = set.labels().unwrap_or_else(|| panic!("{name} has no labels"));
        for image in 0..40 {
            let digit = set.names().map_or(image, |names| number_in(&names[image]));
            let expected = scaled(&digits.pixels[digit * 784..][..784]);
            assert!(set.pixels(image..image + 1) == expected, "{name}, image {image}");
            assert_eq!(
                labels.classes().unwrap()[image],
                usize::from(digits.labels[digit]),
                "{name}"
            );
        }

        let limited =
            ImageArgs { limit: NonZeroUsize::new(3), ..args }.load(&model(MNIST, 10)).unwrap();
        assert!(limited.len() == 3 && limited.pixels(0..3) == set.pixels(0..3), "{name}");
        assert_eq!(
            limited.labels().unwrap().classes().unwrap(),
            &labels.classes().unwrap()[..3],
            "{name}"
        );

        let alone = load_labels(form.labels.as_ref().unwrap_or(&form.images), 40, set.names());
        assert_eq!(
            alone.unwrap_or_else(|error| panic!("{error:#}")).as_ref(),
            Some(labels),
            "{name}"
        );
    }
}

#[test]
fn the_bundled_set_comes_with_its_labels() {
    let set = ImageArgs::default().load(&model(MNIST, 10)).unwrap();
    assert_eq!(set.len(), 10_000);
    assert_eq!(set.pixels(0..2), scaled(&Digits::first(2).pixels));
    assert_eq!(set.labels().unwrap().classes().unwrap()[9_997..], [4, 5, 6]);
    let labels = load_labels(Path::new("bundled"), 4, None).unwrap();
    assert_eq!(labels.unwrap().classes().unwrap(), [7, 2, 1, 0]);
    assert!(
        args(Path::new("bundled"), &["--labels=none"])
            .load(&model(MNIST, 10))
            .unwrap()
            .labels()
            .is_none()
    );
}

#[test]
fn the_channel_axis_is_found_or_given() {
    let planes = scaled(&[1, 4, 7, 10, 2, 5, 8, 11, 3, 6, 9, 12]);
    let interleaved: Vec<u8> = (1..=12).collect();
    assert_eq!(pixels(npy("|u1", &[1, 2, 2, 3], &interleaved), COLOUR, &[]), planes);
    assert_eq!(pixels(npy("|u1", &[2, 2, 3], &interleaved), COLOUR, &[]), planes);
    assert_eq!(pixels(npy("|u1", &[1, 3, 2, 2], &interleaved), COLOUR, &[]), scaled(&interleaved));
    let flat = npy("|u1", &[1, 12], &interleaved);
    assert_eq!(pixels(&flat, COLOUR, &[]), scaled(&interleaved));
    assert_eq!(pixels(&flat, COLOUR, &["--channel-axis=last"]), planes);
}

#[test]
fn signals_may_leave_out_their_height() {
    let model = Shape { channels: 2, height: 1, width: 3 };
    let planes = scaled(&[1, 2, 3, 4, 5, 6]);
    assert_eq!(pixels(npy("|u1", &[1, 2, 3], &[1, 2, 3, 4, 5, 6]), model, &[]), planes);
    assert_eq!(pixels(npy("|u1", &[1, 3, 2], &[1, 4, 2, 5, 3, 6]), model, &[]), planes);
}

#[test]
fn a_flat_model_takes_values_as_they_lie() {
    for dimensions in [&[1, 2, 2][..], &[1, 4], &[4], &[1, 1, 2, 2]] {
        assert_eq!(pixels(npy("|u1", dimensions, &[5, 6, 7, 8]), FLAT, &[]), scaled(&[5, 6, 7, 8]));
    }
}

#[test]
fn the_scale_follows_the_type_and_the_range() {
    assert_eq!(pixels("0,51,255,0", TINY, &[]), [0.0, 0.2, 1.0, 0.0]);
    assert_eq!(pixels("0,51,255,0", TINY, &["--invert"]), [1.0, 0.8, 0.0, 1.0]);
    assert_eq!(pixels("0,1,1,0", TINY, &[]), [0.0, 1.0, 1.0, 0.0]);
    assert_eq!(pixels("-0.5,2.75,1,0", TINY, &[]), [-0.5, 2.75, 1.0, 0.0]);
    assert_eq!(pixels("0,8,16,4", TINY, &["--pixel-max=16"]), [0.0, 0.5, 1.0, 0.25]);
    let halves = [0x3c00u16, 0xc100, 0x5bf8, 0x0001].map(u16::to_le_bytes).concat();
    assert_eq!(pixels(npy("<f2", &[1, 4], &halves), TINY, &[]), [1.0, -2.5, 255.0, 2f32.powi(-24)]);
    assert_eq!(pixels(npy("|i1", &[1, 4], &[255, 1, 0, 1]), TINY, &[]), [-1.0, 1.0, 0.0, 1.0]);
    // An image beyond the limit still tells the scale.
    assert_eq!(pixels("0,1,1,0\n0,0,0,255", TINY, &["--limit=1"]), scaled(&[0, 1, 1, 0]));
}

#[test]
fn arrays_are_resized_without_clamping() {
    let values = [[-3.0f32; 8], [5.0; 8]].concat();
    let bytes: Vec<u8> = values.into_iter().flat_map(f32::to_le_bytes).collect();
    let resized = pixels(npy("<f4", &[1, 4, 4], &bytes), TINY, &["--resize"]);
    // Pillow's bilinear filter weighs the rows 3, 3 and 1.
    for (value, expected) in resized.iter().zip([-13.0, -13.0, 27.0, 27.0]) {
        assert!((value - expected / 7.0).abs() < 1e-5, "{resized:?}");
    }
}

#[test]
fn an_array_of_an_npz_is_picked_by_name() {
    let folder = tempfile::tempdir().unwrap();
    let [x_train, x_test] = [2, 3].map(|value| npy("|u1", &[1, 2, 2], &[value; 4]));
    let [y_train, y_test] = [4, 5].map(|label| npy("|u1", &[1], &[label]));
    let arrays = [
        ("x_test", &x_test[..]),
        ("y_test", &y_test),
        ("x_train", &x_train),
        ("y_train", &y_train),
    ];
    put(folder.path(), "a.npz", npz(&arrays));
    let set = args(&folder.path().join("a.npz:x_train"), &[]).load(&model(TINY, 10)).unwrap();
    assert_eq!(
        (set.pixels(0..1), set.labels().unwrap().classes().unwrap()),
        (scaled(&[2; 4]), &[4][..])
    );
    let labels = load_labels(&folder.path().join("a.npz:y_train"), 1, None).unwrap();
    assert_eq!(labels.unwrap().classes().unwrap(), [4]);
}

#[test]
fn label_tables_come_in_many_forms() {
    for text in [
        "2\n0\n1",
        "My labels\n\n2.0\n0.0\n1e0\n",
        "2,0,1",
        "0,2\n1,0\n2,1",
        "a.png,2\nb.png,0\nc.png,1",
        "id;Ziffer\n5;2\n6;0\n7;1",
        "Remarks,Label,id\nseen,2,5\n,0,6\n,1,7",
        "0,0,1\n1,0,0\n0,1,0",
    ] {
        assert_eq!(labels_in(text, 3).unwrap(), [2, 0, 1], "{text:?}");
    }
}
