//! The matrices that the paper draws, with numbers for its symbols.

use super::*;

fn drawn<const COLUMNS: usize>(rows: &[[i32; COLUMNS]]) -> Matrix {
    matrix(rows.len(), COLUMNS, |row, column| rows[row][column].into())
}

fn one_image(backend: &Plain, image: &Matrix) -> Images<Slots> {
    Images::encrypt(backend, layout(1, image.size().area()), std::slice::from_ref(image)).unwrap()
}

#[test]
fn database_encoding_with_its_shifts_and_sums() {
    let backend = plain();
    let z = Packed::encrypt(&backend, layout(2, 4), &counting(2, 4)).unwrap();
    assert_eq!(z.blocks()[0].values()[..8], *counting(2, 4).values());
    let cases = [
        (z.column_shift(&backend), [[2, 3, 4, 5], [6, 7, 8, 1]], "incomplete column shift"),
        (z.row_shift(&backend), [[5, 6, 7, 8], [1, 2, 3, 4]], "row shift"),
        (z.sum_row_vec(&backend), [[6, 8, 10, 12]; 2], "SumRowVec"),
        (z.sum_col_vec(&backend), [[10; 4], [26; 4]], "SumColVec"),
    ];
    for (found, expected, name) in cases {
        assert_holds(&found.unwrap(), &drawn(&expected), name);
    }
}

#[test]
fn sum_for_conv_of_3x3_over_4x4() {
    let backend = plain();
    let z = one_image(&backend, &counting(4, 4));
    let sums = |offset| z.sum_for_conv(&backend, Size::new(3, 3), offset).unwrap();
    assert_images(&sums(None), &[drawn(&[[54, 63, 0, 0], [90, 99, 0, 0], [0; 4], [0; 4]])], "all");
    assert_images(&sums(Some((1, 0))), &[drawn(&[[0; 4], [90, 0, 0, 0], [0; 4], [0; 4]])], "one");
}

#[test]
fn the_second_factor_is_transposed_tiled_and_shifted() {
    let backend = plain();
    let b = Revolver::encrypt(&backend, layout(4, 4), &counting(2, 3)).unwrap();
    assert_holds(&b.tiled().unwrap(), &drawn(&[[1, 4], [2, 5], [3, 6], [1, 4]]), "tiled");
    let shifted = b.row_shifter(&backend, 1).unwrap();
    assert_holds(&shifted.tiled().unwrap(), &drawn(&[[2, 5], [3, 6], [1, 4], [2, 5]]), "once");
    let again = shifted.row_shifter(&backend, 1).unwrap();
    assert_holds(&again.tiled().unwrap(), &drawn(&[[3, 6], [1, 4], [2, 5], [3, 6]]), "twice");
}

#[test]
fn product_of_2x4_and_4x2() {
    let backend = plain();
    let a = Packed::encrypt(&backend, layout(2, 4), &counting(2, 4)).unwrap();
    let b = Revolver::encrypt(&backend, layout(2, 4), &counting(4, 2)).unwrap();
    assert_holds(&a.multiply(&backend, &b, None).unwrap(), &drawn(&[[50, 60], [114, 140]]), "A B");
}

#[test]
fn kernelspanner_of_2x2_over_4x4() {
    let spanning = Spanning::new(layout(2, 16), Size::new(4, 4), Size::new(2, 2)).unwrap();
    let kernel = SpannedKernel::encrypt(&plain(), spanning, &[counting(2, 2)], 9.0).unwrap();
    // The paper draws the third and the fourth the other way round.
    let expected = [
        [[1, 2, 1, 2], [3, 4, 3, 4], [1, 2, 1, 2], [3, 4, 3, 4]],
        [[0, 1, 2, 0], [0, 3, 4, 0], [0, 1, 2, 0], [0, 3, 4, 0]],
        [[0, 0, 0, 0], [1, 2, 1, 2], [3, 4, 3, 4], [0, 0, 0, 0]],
        [[0, 0, 0, 0], [0, 1, 2, 0], [0, 3, 4, 0], [0, 0, 0, 0]],
        [[9, 9, 9, 0], [9, 9, 9, 0], [9, 9, 9, 0], [0, 0, 0, 0]],
    ];
    assert_eq!(kernel.parts().len(), 4);
    for (found, expected) in kernel.parts().iter().chain([kernel.bias()]).zip(expected) {
        assert_eq!(found.values(), drawn(&expected).values().repeat(SLOTS / 16));
    }
}

#[test]
fn convolution_of_3x3_over_3x4() {
    let backend = plain();
    let spanning = Spanning::new(layout(1, 12), Size::new(3, 4), Size::new(3, 3)).unwrap();
    let kernel = SpannedKernel::encrypt(&backend, spanning, &[counting(3, 3)], 1000.0).unwrap();
    assert_eq!(kernel.parts().len(), 2);
    let found = kernel.convolve(&backend, &[one_image(&backend, &counting(3, 4))]).unwrap();
    assert_images(&found, &[drawn(&[[1348, 1393, 0, 0], [0; 4], [0; 4]])], "convolution");
}

#[test]
fn virtual_ciphertexts_rotate_add_and_multiply_each_on_its_own() {
    let backend = plain();
    let images = [drawn(&[[1, 2, 3], [4, 5, 6]]), drawn(&[[7, 8, 9], [10, 11, 12]])];
    let x = Images::encrypt(&backend, layout(2, 8), &images).unwrap();
    let rotated = x.v_rot(&backend, 2).unwrap();
    let cases = [
        (Ok(rotated.clone()), [[3, 4, 5, 6, 1, 2], [9, 10, 11, 12, 7, 8]], "vRot"),
        (x.v_add(&backend, &rotated), [[4, 6, 8, 10, 6, 8], [16, 18, 20, 22, 18, 20]], "vAdd"),
        (x.v_mul(&backend, &rotated), [[3, 8, 15, 24, 5, 12], [63, 80, 99, 120, 77, 96]], "vMul"),
    ];
    for (found, expected, name) in cases {
        assert_holds(found.unwrap().matrix(), &drawn(&expected), name);
    }
}

#[test]
fn reform_after_sum_for_conv_of_2x2_over_3x3() {
    let (backend, window) = (plain(), Size::new(2, 2));
    let sums = one_image(&backend, &counting(3, 3)).sum_for_conv(&backend, window, None).unwrap();
    assert_images(&sums, &[drawn(&[[12, 16, 0], [24, 28, 0], [0, 0, 0]])], "SumForConv");
    let closed = sums.reform(&backend, window).unwrap();
    assert_holds(closed.matrix(), &drawn(&[[12, 16, 24, 28]]), "ReForm");
}
