//! The same algorithms on real ciphertexts, with the parameters that the module chooses.

use super::*;
use crate::{Backend, SecretKey};

#[test]
fn planned_products_match_under_encryption() {
    // One block; more columns than rows; the general RowShifter; blocks both ways.
    for [m, n, p] in [[5, 7, 3], [2, 3, 9], [255, 64, 3], [300, 130, 2]] {
        let (plan, rng) = (ProductPlan::new(m, n, p).unwrap(), &mut seeded(3));
        let (a, b, bias) = (random(rng, m, n), random(rng, n, p), random(rng, 1, p));
        let secret = SecretKey::generate(plan.context());
        let key = secret.public_key();
        let (left, right) = (plan.encrypt_left(&key, &a), plan.encrypt_right(&key, &b).unwrap());
        let added = plan.encrypt_bias(&key, bias.values()).unwrap();
        let found = left.unwrap().multiply(&secret.evaluator(), &right, Some(&added)).unwrap();
        let bare = product(&a, &b);
        let expected = matrix(m, p, |i, j| bare[(i, j)] + bias[(0, j)]);
        assert_within(1e-5, &found.decrypt(&secret).unwrap(), &expected, &format!("{m}x{n}x{p}"));
    }
}

#[test]
fn the_largest_accepted_entries_do_not_overflow() {
    let plan = ProductPlan::new(256, 64, 1).unwrap();
    let largest = 2f64.powi(23);
    let secret = SecretKey::generate(plan.context());
    let key = secret.public_key();
    let left = plan.encrypt_left(&key, &matrix(256, 64, |_, _| largest)).unwrap();
    let right = plan.encrypt_right(&key, &matrix(64, 1, |_, _| largest)).unwrap();
    let found = left.multiply(&secret.evaluator(), &right, None).unwrap();
    let expected = matrix(256, 1, |_, _| 2f64.powi(52));
    assert_within(2f64.powi(52) * 1e-9, &found.decrypt(&secret).unwrap(), &expected, "largest");
}

/// Every operation but the product, some on the result of others.
fn tour<B: Backend>(
    backend: &B,
    key: &impl Encrypt<Ciphertext = B::Ciphertext>,
) -> Result<Vec<Packed<B::Ciphertext>>> {
    let (rng, image, window) = (&mut seeded(4), Size::new(5, 6), Size::new(2, 3));
    let layout = Layout::new(backend.chain().slots(), 4, image.area())?;
    let mut channel = || Images::encrypt(key, layout, &several(rng, 3, image));
    let channels = [channel()?, channel()?];
    let [x, y] = &channels;
    let spanning = Spanning::new(layout, image, window)?;
    let kernel = SpannedKernel::encrypt(key, spanning, &several(rng, 2, window), 0.5)?;
    let features = convolve(backend, &channels, &[kernel])?.remove(0);
    let mixed = x.v_mul(backend, y)?.v_add(backend, x)?.v_rot(backend, 7)?;
    Ok(vec![
        features.matrix().sum_row_vec(backend)?,
        mixed.sum_for_conv(backend, window, None)?.matrix().clone(),
        x.matrix().row_shift(backend)?.column_shift(backend)?.sum_col_vec(backend)?,
        Revolver::encrypt(key, layout, &random(rng, 9, 3))?.row_shifter(backend, 2)?.tiled()?,
    ])
}

#[test]
fn ciphertexts_and_plain_slots_agree() {
    let context = context_for(|dry| tour(dry, dry)).unwrap();
    assert_eq!(context.parameters().chain().depth(), 4);
    let (secret, backend) = (SecretKey::generate(&context), plain());
    let found = tour(&secret.evaluator(), &secret.public_key()).unwrap();
    for (index, (found, expected)) in
        found.iter().zip(tour(&backend, &backend).unwrap()).enumerate()
    {
        let (found, expected) = (found.decrypt(&secret), expected.decrypt(&backend));
        assert_within(1e-5, &found.unwrap(), &expected.unwrap(), &format!("result {index}"));
    }
}
