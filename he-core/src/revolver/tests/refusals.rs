//! Shapes that do not fit are typed errors.

use super::*;
use crate::Backend;

macro_rules! assert_refused {
    ($result:expr, $error:pat) => {
        let found = $result.err();
        assert!(matches!(found, Some($error)), "{found:?}");
    };
}

#[test]
fn matrices_and_layouts() {
    assert_refused!(Matrix::new(0, 3, vec![]), Error::Empty);
    assert_refused!(Matrix::new(2, 3, vec![1.0]), Error::Count { expected: 6, found: 1, .. });
    assert_refused!(Matrix::from_rows(&[vec![1.0], vec![]]), Error::Count { .. });
    assert_refused!(Layout::new(SLOTS, 0, 1), Error::Empty);
    assert_refused!(Layout::new(SLOTS, 65, 65), Error::TooLarge { .. });
    assert_refused!(Layout::new(SLOTS, usize::MAX, 2), Error::TooLarge { .. });
    assert_refused!(Layout::with_columns(SLOTS, SLOTS + 1), Error::TooLarge { .. });
    assert_refused!(
        Packed::from_blocks(layout(2, 2), Size::new(3, 3), vec![()]),
        Error::Count { .. }
    );
}

#[test]
fn products() {
    let backend = plain();
    let packed = |layout| Packed::encrypt(&backend, layout, &counting(2, 3)).unwrap();
    let right = |n, layout| Revolver::encrypt(&backend, layout, &counting(n, 2)).unwrap();
    let (a, b) = (packed(layout(4, 4)), right(3, layout(4, 4)));
    let error = a.multiply(&backend, &right(4, layout(4, 4)), None).err().unwrap();
    assert!(matches!(error, Error::InnerDimension { .. }));
    assert!(error.to_string().starts_with("cannot multiply 2x3 by 4x2"), "{error}");
    assert_refused!(a.multiply(&backend, &right(3, layout(4, 8)), None), Error::Layouts(..));
    assert_refused!(a.multiply(&backend, &b, Some(&a)), Error::Size { what: "the bias", .. });

    let other_ring = packed(Layout::new(SLOTS / 2, 4, 4).unwrap());
    assert_refused!(other_ring.row_shift(&backend), Error::Count { found: SLOTS, .. });
    assert_refused!(other_ring.decrypt(&backend), Error::Count { found: SLOTS, .. });
}

#[test]
fn plans() {
    assert_refused!(ProductPlan::new(2, 0, 2), Error::Empty);
    let plan = ProductPlan::new(2, 3, 2).unwrap();
    let backend = Plain::new(plan.context().parameters().chain().clone());
    assert_refused!(plan.encrypt_left(&backend, &counting(3, 2)), Error::Size { .. });
    assert_refused!(plan.encrypt_right(&backend, &counting(2, 3)), Error::Size { .. });
    assert_refused!(plan.encrypt_bias(&backend, &[1.0]), Error::Size { .. });
    for value in [1e9, f64::NAN] {
        let a = matrix(2, 3, |i, j| if (i, j) == (1, 2) { value } else { 0.0 });
        let error = plan.encrypt_left(&backend, &a).err().unwrap().to_string();
        assert!(error.contains("row 1, column 2 of the left factor"), "{error}");
    }
}

#[test]
fn circuits_beyond_every_ring() {
    let endless = |dry: &Plain| {
        Ok((0..50).try_fold(dry.encrypt(&[])?, |x, _| dry.multiply(&x, &dry.encrypt(&[])?))?)
    };
    assert!(context_for(endless).unwrap_err().to_string().contains("deeper than"));
    let pixels = |count| context_for(|dry| Layout::with_columns(dry.chain().slots(), count));
    assert_eq!(pixels(20_000).unwrap().parameters().chain().slots(), 32_768);
    assert_refused!(pixels(70_000), Error::TooLarge { slots: 65_536, .. });
}

#[test]
fn images_and_kernels() {
    let (backend, layout, size) = (plain(), layout(2, 16), Size::new(3, 4));
    let images = |images: &[Matrix]| Images::encrypt(&backend, layout, images);
    assert_refused!(images(&[]), Error::Empty);
    assert_refused!(images(&[counting(5, 4)]), Error::TooLarge { slots: 16, .. });
    assert_refused!(images(&[counting(3, 4), counting(4, 3)]), Error::Size { .. });

    let (x, turned) = (images(&[counting(3, 4)]).unwrap(), images(&[counting(4, 3)]).unwrap());
    assert_refused!(x.v_add(&backend, &turned), Error::Size { .. });
    assert_refused!(
        x.v_mul(&backend, &images(&vec![counting(3, 4); 2]).unwrap()),
        Error::Count { .. }
    );
    assert_refused!(x.reform(&backend, Size::new(4, 4)), Error::Window { .. });
    assert_refused!(x.sum_for_conv(&backend, Size::new(0, 1), None), Error::Empty);
    assert_refused!(Spanning::new(layout, size, Size::new(2, 5)), Error::Window { .. });

    let spanning = Spanning::new(layout, size, Size::new(2, 2)).unwrap();
    let span = |channels: &[Matrix]| SpannedKernel::encrypt(&backend, spanning, channels, 0.0);
    assert_refused!(span(&[]), Error::Empty);
    assert_refused!(span(&[counting(3, 3)]), Error::Size { .. });
    let kernel = span(&[counting(2, 2)]).unwrap();
    assert_refused!(kernel.convolve(&backend, &[]), Error::Count { what: "channels", .. });
    assert_refused!(kernel.convolve(&backend, &[turned]), Error::Size { .. });
}
