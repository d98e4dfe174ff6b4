//! Shows what each of the paper's small operations does to an encrypted matrix, and what it costs:
//! `cargo run --release -p he-core --example operations`.

use he_core::revolver::{
    Encrypt, Images, Layout, Matrix, Packed, Result, Revolver, Size, context_for,
};
use he_core::{Backend, Plain, SecretKey};

type Named<C> = Vec<(&'static str, Packed<C>)>;

fn operations<B: Backend>(
    backend: &B,
    key: &impl Encrypt<Ciphertext = B::Ciphertext>,
) -> Result<Named<B::Ciphertext>> {
    let layout = Layout::new(backend.chain().slots(), 4, 4)?;
    let counting = |columns| Matrix::from_fn(4, columns, |i, j| (i * columns + j + 1) as f64);
    let z = Packed::encrypt(key, layout, &counting(4)?)?;
    let b = Revolver::encrypt(key, layout, &counting(3)?)?;
    let images = Images::from_matrix(z.clone(), Size::new(2, 2))?;
    let flat = |images: Images<B::Ciphertext>| images.matrix().clone();
    Ok(vec![
        ("Z", z.clone()),
        ("row shift", z.row_shift(backend)?),
        ("incomplete column shift", z.column_shift(backend)?),
        ("SumRowVec", z.sum_row_vec(backend)?),
        ("SumColVec", z.sum_col_vec(backend)?),
        ("a 4x3 matrix, transposed and tiled", b.tiled()?),
        ("RowShifter", b.row_shifter(backend, 1)?.tiled()?),
        ("vRot by 1, each row of Z being a 2x2 image", flat(images.v_rot(backend, 1)?)),
        ("vAdd with itself", flat(images.v_add(backend, &images)?)),
        ("vMul with itself", flat(images.v_mul(backend, &images)?)),
        ("SumForConv of 2x1", flat(images.sum_for_conv(backend, Size::new(2, 1), None)?)),
        ("ReForm to 2x1", flat(images.reform(backend, Size::new(2, 1))?)),
    ])
}

fn main() -> Result<()> {
    let context = context_for(|dry| operations(dry, dry))?;
    let (chain, secret) = (context.parameters().chain(), SecretKey::generate(&context));
    for (name, result) in operations(&secret.evaluator(), &secret.public_key())? {
        let depth = chain.depth() - result.level();
        println!("{name} (depth {depth})\n{:.0}", result.decrypt(&secret)?);
    }

    let plain = Plain::new(chain.clone());
    operations(&plain, &plain)?;
    println!("In all, as the plain back end counts: {} rotations", plain.usage().rotations);
    Ok(())
}
