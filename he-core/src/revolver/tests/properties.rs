//! Seeded shapes, small beside their layouts and large, against plain arithmetic.

use super::*;

fn any_layout(rng: &mut ChaCha8Rng) -> Layout {
    layout(1 << rng.random_range(0..5), 1 << rng.random_range(0..5))
}

fn any_size(rng: &mut ChaCha8Rng, most: Size) -> Size {
    Size::new(rng.random_range(1..=most.rows), rng.random_range(1..=most.columns))
}

/// Fills the padding rows with values, as a bias does.
fn with_litter(backend: &Plain, layout: Layout, z: &Matrix) -> Packed<Slots> {
    let Size { rows, columns } = z.size();
    let taller = matrix(rows.next_multiple_of(layout.block().rows), columns, |row, column| {
        if row < rows { z[(row, column)] } else { 7.0 }
    });
    let blocks = Packed::encrypt(backend, layout, &taller).unwrap().blocks().to_vec();
    Packed::from_blocks(layout, z.size(), blocks).unwrap()
}

#[test]
fn shifts_and_sums_match_for_any_shape() {
    let backend = plain();
    for seed in 0..150 {
        let rng = &mut seeded(seed);
        let (layout, size) = (any_layout(rng), any_size(rng, Size::new(12, 12)));
        let (Size { rows, columns }, case) = (size, &format!("seed {seed}: {size} as {layout}"));
        let z = random(rng, rows, columns);
        let packed = with_litter(&backend, layout, &z);

        let expected = matrix(rows, columns, |i, j| z[((i + 1) % rows, j)]);
        assert_holds(&packed.row_shift(&backend).unwrap(), &expected, case);
        let expected =
            matrix(rows, columns, |i, j| z.values()[(i * columns + j + 1) % size.area()]);
        assert_holds(&packed.column_shift(&backend).unwrap(), &expected, case);
        let expected = matrix(rows, columns, |_, j| (0..rows).map(|i| z[(i, j)]).sum());
        assert_holds(&packed.sum_row_vec(&backend).unwrap(), &expected, case);
        let expected = matrix(rows, columns, |i, _| (0..columns).map(|j| z[(i, j)]).sum());
        assert_holds(&packed.sum_col_vec(&backend).unwrap(), &expected, case);
    }
}

#[test]
fn row_shifter_matches_for_every_period_and_turn() {
    let backend = plain();
    for p in 1..=8 {
        let b = counting(5, p);
        let revolver = Revolver::encrypt(&backend, layout(8, 8), &b).unwrap();
        for turns in 0..=2 * p {
            let turned = revolver.row_shifter(&backend, turns).unwrap().tiled().unwrap();
            let expected = matrix(8, 5, |i, j| b[(j, (i + turns) % p)]);
            assert_holds(&turned, &expected, &format!("p = {p}, {turns} turns"));
        }
    }
}

#[test]
fn products_match_for_any_shape() {
    let backend = plain();
    let (mut general, mut many_blocks, mut wide) = (0, 0, 0);
    for seed in 0..200 {
        let rng = &mut seeded(seed);
        let layout = any_layout(rng);
        let [m, n, p] = [(); 3].map(|()| rng.random_range(1..=18));
        let case = &format!("seed {seed}: {m}x{n}x{p} as {layout}");
        let (a, b, bias) = (random(rng, m, n), random(rng, n, p), random(rng, m, p));
        let (left, right) =
            (with_litter(&backend, layout, &a), Revolver::encrypt(&backend, layout, &b).unwrap());
        let added = (seed % 2 == 0).then(|| Packed::encrypt(&backend, layout, &bias).unwrap());

        let found = left.multiply(&backend, &right, added.as_ref()).unwrap();
        let (bare, share) = (product(&a, &b), f64::from(added.is_some()));
        assert_holds(&found, &matrix(m, p, |i, j| bare[(i, j)] + share * bias[(i, j)]), case);
        general += usize::from(found.level() == DEPTH - 4);
        many_blocks += usize::from(left.blocks().len() > 1 && found.blocks().len() > 1);
        wide += usize::from(m <= p);
    }
    assert!(general > 10 && many_blocks > 10 && wide > 10, "{general} {many_blocks} {wide}");
}

#[test]
fn a_product_is_the_left_factor_of_the_next() {
    let (backend, rng, layout) = (plain(), &mut seeded(1), layout(8, 8));
    let (a, b, c) = (random(rng, 7, 11), random(rng, 11, 13), random(rng, 13, 3));
    let mut found = Packed::encrypt(&backend, layout, &a).unwrap();
    for factor in [&b, &c] {
        let right = Revolver::encrypt(&backend, layout, factor).unwrap();
        found = found.multiply(&backend, &right, None).unwrap();
    }
    assert_holds(&found, &product(&product(&a, &b), &c), "a b c");
}

#[test]
fn the_plan_lays_out_thin_flat_and_large_shapes() {
    for [m, n, p] in [[1, 1, 1], [1, 20_000, 2], [700, 3, 2], [2, 1, 150], [300, 130, 5]] {
        let (plan, rng) = (ProductPlan::new(m, n, p).unwrap(), &mut seeded(2));
        let backend = Plain::new(plan.context().parameters().chain().clone());
        let (a, b) = (random(rng, m, n), random(rng, n, p));
        let left = plan.encrypt_left(&backend, &a).unwrap();
        let found = left.multiply(&backend, &plan.encrypt_right(&backend, &b).unwrap(), None);
        assert_holds(&found.unwrap(), &product(&a, &b), &format!("{m}x{n}x{p}"));
        plan.context().parameters().covers(&backend.usage()).unwrap();
    }
}

#[test]
fn convolutions_match_for_any_kernel_channels_and_count() {
    let backend = plain();
    for seed in 0..120 {
        let rng = &mut seeded(seed);
        let image = any_size(rng, Size::new(9, 9));
        let window = any_size(rng, image);
        let layout = layout(1 << rng.random_range(0..3), image.area());
        let [count, channels, kernels] = [5, 3, 2].map(|most| rng.random_range(1..=most));
        let case = &format!("seed {seed}: {window} over {count} of {channels}x{image}");
        let pixels: Vec<_> = (0..channels).map(|_| several(rng, count, image)).collect();
        let taps: Vec<_> =
            (0..kernels).map(|_| (several(rng, channels, window), rng.random::<f64>())).collect();

        let spanning = Spanning::new(layout, image, window).unwrap();
        let span = |(taps, bias): &(Vec<_>, f64)| {
            SpannedKernel::encrypt(&backend, spanning, taps, *bias).unwrap()
        };
        let inputs: Vec<_> = pixels
            .iter()
            .map(|images| Images::encrypt(&backend, layout, images).unwrap())
            .collect();
        let found =
            convolve(&backend, &inputs, &taps.iter().map(span).collect::<Vec<_>>()).unwrap();
        assert_eq!(found.len(), kernels);
        for (found, (taps, bias)) in found.iter().zip(&taps) {
            let expected = (0..count).map(|index| {
                convolution(&pixels.iter().map(|all| &all[index]).collect::<Vec<_>>(), taps, *bias)
            });
            assert_images(found, &expected.collect::<Vec<_>>(), case);
        }
    }
}

#[test]
fn virtual_operations_match_for_any_size() {
    let backend = plain();
    for seed in 0..120 {
        let rng = &mut seeded(seed);
        let size = any_size(rng, Size::new(8, 8));
        let (layout, count) = (layout(4, size.area()), rng.random_range(1..=9));
        let (steps, part) = (rng.random_range(-70..70i32) as isize, any_size(rng, size));
        let case = &format!("seed {seed}: {count} of {size}, {steps} steps, part {part}");
        let (xs, ys) = (several(rng, count, size), several(rng, count, size));
        let [x, y] = [&xs, &ys].map(|images| Images::encrypt(&backend, layout, images).unwrap());
        let expect = |found: Result<Images<Slots>>, size: Size, pixel: &dyn Fn(_, _) -> f64| {
            let image = |index| matrix(size.rows, size.columns, |i, j| pixel(index, (i, j)));
            assert_images(&found.unwrap(), &(0..count).map(image).collect::<Vec<_>>(), case);
        };

        expect(x.v_add(&backend, &y), size, &|n: usize, at: (usize, usize)| xs[n][at] + ys[n][at]);
        let xy = x.v_mul(&backend, &y).unwrap();
        expect(xy.v_add(&backend, &x), size, &|n, at| xs[n][at] * ys[n][at] + xs[n][at]);
        expect(x.v_rot(&backend, steps), size, &|n, (i, j)| {
            let from = (i * size.columns + j) as isize + steps;
            xs[n].values()[from.rem_euclid(size.area() as isize) as usize]
        });
        expect(x.reform(&backend, part), part, &|n, at| xs[n][at]);
        let ones = [matrix(part.rows, part.columns, |_, _| 1.0)];
        let sums: Vec<_> = xs.iter().map(|image| convolution(&[image], &ones, 0.0)).collect();
        expect(x.sum_for_conv(&backend, part, None), size, &|n, (i, j)| sums[n].padded(i, j));
    }
}
