//! What stored values are divided by, and what happens to them afterwards.

use image::{ImageBuffer, ImageFormat, Luma};

use super::forms::encode;
use super::*;

const SMALL: Shape = Shape { channels: 1, height: 8, width: 8 };

fn words(values: [u16; 4]) -> Vec<u8> {
    encode(ImageBuffer::<Luma<u16>, _>::from_raw(2, 2, values.to_vec()).unwrap(), ImageFormat::Png)
}

fn floats(values: &[f32]) -> Vec<u8> {
    npy("<f4", &[1, values.len()], &Vec::from_iter(values.iter().flat_map(|v| v.to_le_bytes())))
}

/// One row that climbs from 0 to `high`.
fn ramp(count: usize, high: usize) -> String {
    Vec::from_iter((0..count).map(|at| (at * high / (count - 1)).to_string())).join(",")
}

fn dividing_by(divisor: f64) -> Signature {
    let mut model = model(TINY, 10);
    model.rescales = Some(1.0 / divisor);
    model
}

#[test]
fn a_model_that_rescales_gets_the_stored_values() {
    let (model, bytes) = (dividing_by(127.5), [0, 51, 255, 9]);
    let stored = bytes.map(f32::from);
    let deep = words(bytes.map(|byte| u16::from(byte) * 257));
    for file in [npy("|u1", &[1, 4], &bytes), "0,51,255,9".into(), floats(&stored), deep] {
        assert_eq!(all_of(load_for(&file, &model, &[])), stored);
        assert_eq!(all_of(load_for(&file, &model, &["--invert"])), [255.0, 204.0, 0.0, 246.0]);
    }
    assert_refused(load_for(floats(&scaled(&bytes)), &model, &[]), "already divided by 255");
    assert_refused(load_for("0,4095,7,7", &model, &[]), "trained on another range");

    let model = dividing_by(4095.0);
    assert_eq!(all_of(load_for(words([0, 7, 900, 4095]), &model, &[])), [0.0, 7.0, 900.0, 4095.0]);
    assert_refused(load_for(npy("|u1", &[1, 4], &bytes), &model, &[]), "trained on another range");
}

#[test]
fn few_bits_in_a_deep_file_need_their_scale() {
    for (white, bits) in [(255, 8), (1023, 10), (4095, 12), (16383, 14)] {
        let file = words([0, white / 3, white - 9, 0]);
        assert_refused(load(&file, TINY, &[]), &format!("--pixel-max {white} for {bits}-bit"));
        let found = pixels(&file, TINY, &[&format!("--pixel-max={white}"), "--invert"]);
        assert_eq!(found[..2], [1.0, 2.0 / 3.0]);
    }
    // Up to 255, the option counts the whole range as 255.
    assert_eq!(pixels(words([0, 257, 65535, 0]), TINY, &["--pixel-max=1"]), [0.0, 1.0, 255.0, 0.0]);
    assert_refused(load(words([0, 0, 4095, 0]), TINY, &["--pixel-max=1"]), "nearly black");
}

#[test]
fn features_are_not_pixels() {
    let highest = |text: String, count| pixels(text, features(count), &[])[count - 1];
    assert_eq!(highest("3,1,10".into(), 3), 10.0);
    assert_eq!(highest("61,0,180".into(), 3), 180.0);
    assert_eq!(highest("0.17,-3,1480".into(), 3), 1480.0);
    assert_eq!(highest("age,pulse,cholesterol\n61,80,255".into(), 3), 255.0);
    assert_eq!(highest("x,y,z\n1,2,30".into(), 3), 30.0);
    assert_eq!(highest(ramp(64, 16).replacen("0,0", "1,0", 1), 64), 16.0);
    assert_eq!(highest(ramp(100, 255), 100), 1.0);
    assert_eq!(highest("pixel0,pixel1,pixel2\n0,9,51".into(), 3), 0.2);
    assert_refused(load("0,9,255", features(3), &[]), "could be pixels or features");
    assert_refused(load(ramp(100, 200), features(100), &[]), "could be pixels or features");
    assert_refused(load(ramp(99, 255) + ",300", features(100), &[]), "row 1 holds 300");
}

#[test]
fn small_whole_numbers_are_not_dimmed_to_black() {
    assert_refused(load(ramp(64, 16), SMALL, &[]), "up to only 16");
    assert_refused(load(npy("|u1", &[1, 8, 8], &[1; 64]), SMALL, &[]), "up to only 1,");
    assert_eq!(pixels(ramp(64, 16), SMALL, &["--pixel-max=16"])[63], 1.0);
}

#[test]
fn an_outlier_among_fractions_is_kept_or_blamed() {
    let row = |last: &str| format!("{}{last}\n", "-0.5,".repeat(63));
    assert_eq!(pixels(row("1") + &row("23.5"), SMALL, &[])[127], 23.5);
    assert_refused(load("-0.5,1,1,1\n0.5,0.5,23.5,1.5", TINY, &[]), "row 2 holds 23.5");
}

#[test]
fn a_mean_and_a_deviation_apply_by_channel_after_the_scale() {
    let file = npy("|u1", &[1, 2, 2, 3], &[255, 0, 51].repeat(4));
    let firsts =
        |flags: &[&str]| Vec::from_iter(pixels(&file, COLOUR, flags).into_iter().step_by(4));
    assert_eq!(firsts(&["--mean=0.5,-1,0.2", "--std=(0.25, 2, 1)"]), [2.0, 0.5, 0.0]);
    assert_eq!(firsts(&["--invert", "--mean", "-1", "--std=2"]), [0.5, 1.0, 0.9]);
    assert_eq!(firsts(&["--pixel-max=1", "--mean=51"]), [204.0, -51.0, 0.0]);
    assert_eq!(pixels("1,20,300.5", features(3), &["--mean=1,10,100.5"]), [0.0, 10.0, 200.0]);
    for (flag, expected) in [("--mean=0,5", "has 2 values"), ("--mean=123.7", "--pixel-max 1")] {
        let message = load(&file, COLOUR, &[flag]).err().unwrap().to_string();
        assert!(message.contains(expected), "{message}");
    }
    assert!(Command::try_parse_from(["volley", "--std=0"]).is_err());
}

#[test]
fn a_sample_comes_from_all_over_the_file_whatever_the_limit() {
    let folder = tempfile::tempdir().unwrap();
    // The classes alternate, and the second half differs too.
    let kind = |image: usize| (image % 2 + 2 * (image / 100)) as u8;
    let bytes: Vec<u8> = (0..200).flat_map(|image| [kind(image); 4]).collect();
    put(folder.path(), "array", npy("|u1", &[200, 2, 2], &bytes));
    for image in 0..200 {
        let picture = image::GrayImage::from_pixel(2, 2, [kind(image)].into());
        put(folder.path(), &format!("pictures/{image}"), encode(picture, ImageFormat::Png));
    }
    for name in ["array", "pictures"] {
        let args = args(&folder.path().join(name), &["--limit=1", "--pixel-max=1"]);
        let sample = args.load_sample(&model(TINY, 2), 50).unwrap();
        let counts = [0.0, 1.0, 2.0, 3.0].map(|it| sample.iter().filter(|&&v| v == it).count() / 4);
        assert!(sample.len() == 200 && counts.iter().all(|&count| count > 5), "{counts:?}");
    }
}
