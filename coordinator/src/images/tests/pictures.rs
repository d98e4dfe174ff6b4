use image::{GrayImage, ImageBuffer, ImageEncoder, ImageFormat, Luma, RgbImage, RgbaImage};

use super::forms::encode;
use super::*;

fn grey_png(value: u8) -> Vec<u8> {
    encode(GrayImage::from_pixel(2, 2, [value].into()), ImageFormat::Png)
}

#[test]
fn colour_grey_and_alpha_convert() {
    let colours = vec![255, 0, 0, 0, 255, 0, 0, 0, 255, 10, 20, 30];
    let png = encode(RgbImage::from_raw(2, 2, colours).unwrap(), ImageFormat::Png);
    assert_eq!(pixels(&png, COLOUR, &[]), scaled(&[255, 0, 0, 10, 0, 255, 0, 20, 0, 0, 255, 30]));
    assert_eq!(pixels(&png, TINY, &[]), scaled(&[76, 150, 29, 18]));
    assert_eq!(pixels(grey_png(9), COLOUR, &[]), scaled(&[9; 12]));

    let chalk = RgbaImage::from_fn(2, 2, |x, y| [255, 255, 255, (100 * x + 50 * y) as u8].into());
    assert_eq!(pixels(encode(chalk, ImageFormat::Png), TINY, &[]), scaled(&[0, 100, 50, 150]));
}

#[test]
fn sixteen_bits_keep_their_precision() {
    let deep = ImageBuffer::<Luma<u16>, _>::from_raw(2, 2, vec![0, 1, 1000, 65535]).unwrap();
    let values = pixels(encode(deep, ImageFormat::Png), TINY, &[]);
    let restored: Vec<f32> = values.iter().map(|value| (value * 65535.0).round()).collect();
    assert_eq!(restored, [0.0, 1.0, 1000.0, 65535.0]);
}

#[test]
fn a_photograph_is_turned_upright_and_resized() {
    let left_is_light = GrayImage::from_fn(64, 32, |x, _| [if x < 32 { 255 } else { 0 }].into());
    let turn_clockwise = b"MM\0*\0\0\0\x08\0\x01\x01\x12\0\x03\0\0\0\x01\0\x06\0\0\0\0\0\0";
    let mut jpeg = Vec::new();
    let mut encoder = image::codecs::jpeg::JpegEncoder::new(&mut jpeg);
    encoder.set_exif_metadata(turn_clockwise.to_vec()).unwrap();
    encoder.write_image(&left_is_light, 64, 32, image::ExtendedColorType::L8).unwrap();
    let values = pixels(&jpeg, TINY, &["--resize"]);
    assert!(values[..2].iter().all(|&top| top > 0.8), "{values:?}");
    assert!(values[2..].iter().all(|&bottom| bottom < 0.2), "{values:?}");

    let cut = load(&jpeg[..jpeg.len() - 20], TINY, &["--resize"]);
    assert!(format!("{:#}", cut.err().unwrap()).contains("cut short"));
}

#[test]
fn named_folders_are_numbered_as_torchvision_does() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["cat/10.png", "cat/9.png", "cat fish/1.png", "Dog/1.png"] {
        put(folder.path(), name, grey_png(1));
    }
    let set = args(folder.path(), &[]).load(&model(TINY, 3)).unwrap();
    assert_eq!(set.names().unwrap(), ["Dog/1.png", "cat/9.png", "cat/10.png", "cat fish/1.png"]);
    let labels = set.labels().unwrap();
    let folder_names = Some(["Dog", "cat", "cat fish"].map(String::from).into());
    assert_eq!(*labels, Labels::Classes { classes: vec![0, 1, 1, 2], folder_names });
}

#[test]
fn a_faulty_folder_is_refused_by_file_name() {
    let refusal = |files: &[(&str, &[u8])]| {
        let folder = tempfile::tempdir().unwrap();
        files.iter().for_each(|(name, bytes)| drop(put(folder.path(), name, bytes)));
        format!("{:#}", args(folder.path(), &[]).load(&model(TINY, 2)).err().unwrap())
    };
    let (good, large) = (&grey_png(1)[..], &encode(GrayImage::new(3, 2), ImageFormat::Png)[..]);
    for (files, expected) in [
        (&[("a.png", good), ("b.png", &good[..40])][..], "\"b.png\": it cannot be decoded"),
        (&[("a.png", good), ("b.jpg", b"")], "\"b.jpg\": it is no PNG, JPEG"),
        (&[("a.png", large)], "3 pixels wide and 2 high, but the model takes 2 by 2; add --resize"),
        (&[("0/a.png", good), ("b.png", good)], "\"b.png\" is in no class's subfolder"),
        (&[("2020/a.png", good)], "\"2020/a.png\" has the label 2020"),
        (&[("a/1.png", good), ("b/1.png", good), ("c/1.png", good)], "3 subfolders, but the model"),
        (&[("notes.txt", b"none")], "the folder has no PNG, JPEG"),
    ] {
        assert!(refusal(files).contains(expected), "{}", refusal(files));
    }
}

#[cfg(unix)]
#[test]
fn a_loop_of_links_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    put(folder.path(), "0/a.png", grey_png(1));
    std::os::unix::fs::symlink(folder.path(), folder.path().join("0/again")).unwrap();
    let error = args(folder.path(), &[]).load(&model(TINY, 2)).err().unwrap();
    assert!(format!("{error:#}").contains("a second time"), "{error:#}");
}
