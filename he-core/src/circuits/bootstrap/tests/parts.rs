//! The matrices and the sine, on plain numbers.

use super::super::fourier::{Direction, reversed};
use super::super::layout::{Layout, Stage};
use super::super::{MESSAGE_RATIO, SLOTS, reduction};
use super::random_slots;
use crate::ckks::Encoder;
use crate::{Chain, Leveled, Plain};
use rustfft::num_complex::Complex64;
use std::f64::consts::TAU;

fn layout() -> Layout {
    Layout::new(&Chain::bootstrappable(16, 33).unwrap()).unwrap()
}

/// Uses only the diagonals that the stage's baby and giant steps reach.
fn multiply(x: Vec<Complex64>, stage: &Stage, direction: Direction) -> Vec<Complex64> {
    let (steps, mut product) = (&stage.steps, vec![Complex64::ZERO; SLOTS]);
    for index in steps.giants.start * steps.babies..steps.giants.end * steps.babies {
        let diagonal = stage.window.diagonal(direction, index * steps.stride);
        let rotated =
            x.iter().cycle().skip((index * steps.stride).rem_euclid(SLOTS as isize) as usize);
        let terms = diagonal.iter().cycle().zip(rotated);
        product.iter_mut().zip(terms).for_each(|(sum, (entry, value))| *sum += entry * value);
    }
    product
}

#[test]
fn the_matrices_move_slots_to_coefficients_and_back() {
    let (layout, real, imaginary) = (layout(), random_slots(1, 1.0), random_slots(2, 1.0));
    let values: Vec<_> = real.iter().zip(&imaginary).map(|(&a, &b)| Complex64::new(a, b)).collect();
    let there = layout.to_coefficients.iter();
    let moved =
        there.fold(values.clone(), |x, stage| multiply(x, stage, Direction::ToCoefficients));

    let coefficients = Encoder::new(SLOTS).encode_complex(&moved, 1e12 * (SLOTS as f64).sqrt());
    for (slot, value) in values.iter().enumerate() {
        let found =
            Complex64::new(coefficients[reversed(slot)], coefficients[reversed(slot) + SLOTS]);
        assert!((found / 1e12 - value).norm() < 1e-9);
    }
    let back = [&layout.raising].into_iter().chain(&layout.to_slots);
    let back = back.fold(moved, |x, stage| multiply(x, stage, Direction::ToSlots));
    assert!(back.iter().zip(&values).all(|(found, value)| (found - value).norm() < 1e-9));
}

#[test]
fn the_sine_removes_every_whole_number_that_can_occur() {
    let layout = layout();
    let plain = Plain::new(layout.reduction.clone());
    let messages = [-1.0, -0.01, 0.0, 0.3, 1.0];
    let near = |whole: i32| messages.map(|message| f64::from(whole) + message / MESSAGE_RATIO);
    let points: Vec<f64> = (-16..=16).flat_map(near).chain([-16.5, 16.5]).collect();
    let x: Vec<f64> = points.iter().map(|t| (t + reduction::SHIFT) / reduction::RANGE).collect();
    let y = reduction::sine(&plain, &plain.encrypt(&x).unwrap(), layout.sine_scale).unwrap();
    assert_eq!(y.level() + 1, layout.returning.limbs);
    assert!((y.scale() / layout.sine_scale - 1.0).abs() < 1e-12);
    for (t, sine) in points.iter().zip(y.values()) {
        // Only a value far out of range gets as far as 16.5.
        let bits = match t.abs() {
            ..12.5 => 19,
            12.5..16.1 => 16,
            _ => 5,
        };
        assert!((sine - (TAU * t).sin()).abs() * MESSAGE_RATIO / TAU < 2f64.powi(-bits), "at {t}");
    }
    assert_eq!(plain.usage().key_switches(), 10);
}
