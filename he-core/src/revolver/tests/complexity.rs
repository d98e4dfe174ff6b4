//! Counted operations and depths against the paper's two tables, as `docs/encoding.md` corrects them.

use super::*;
use crate::Usage;

/// A row of a table.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Cost {
    add: usize,
    c_mult: usize,
    rot: usize,
    mult: usize,
    depth: usize,
}

fn cost([add, c_mult, rot, mult, depth]: [usize; 5]) -> Cost {
    Cost { add, c_mult, rot, mult, depth }
}

fn counted(circuit: impl FnOnce(&Plain) -> Result<Packed<Slots>>) -> Cost {
    let dry = Plain::dry(chain());
    let depth = DEPTH - circuit(&dry).unwrap().level();
    let Usage { additions, plain_multiplications, rotations, multiplications, .. } = dry.usage();
    cost([additions, plain_multiplications, rotations, multiplications, depth])
}

/// The cost of `times` iterations of the steps.
fn repeated(times: usize, steps: &[[usize; 5]]) -> Cost {
    let sum = |column: usize| steps.iter().map(|step| step[column]).sum::<usize>();
    cost([times * sum(0), times * sum(1), times * sum(2), times * sum(3), sum(4)])
}

fn log(value: usize) -> usize {
    value.next_power_of_two().ilog2() as usize
}

fn counted_product(m: usize, n: usize, p: usize) -> Cost {
    counted(|dry| {
        let layout = layout(m, n);
        let bias = Packed::encrypt(dry, layout, &counting(m, p))?;
        let right = Revolver::encrypt(dry, layout, &counting(n, p))?;
        Packed::encrypt(dry, layout, &counting(m, n))?.multiply(dry, &right, Some(&bias))
    })
}

/// SumColVec, the filter and the accumulation.
fn later_steps(n: usize, p: usize) -> [[usize; 5]; 3] {
    [[log(n) + log(p), 1, log(n) + log(p), 0, 1], [0, 1, 0, 0, 1], [1, 0, 0, 0, 0]]
}

#[test]
fn a_product_with_the_general_row_shifter_costs_what_the_table_says() {
    for [m, n, p] in [[8, 16, 3], [16, 64, 10], [32, 256, 31], [7, 13, 5]] {
        let [second, third, fourth] = later_steps(n, p);
        let table = repeated(p, &[[1, 2, 2, 1, 2], second, third, fourth]);
        // The first iteration does not turn the revolver.
        assert_eq!(counted_product(m, n, p), Cost { rot: table.rot - 1, ..table }, "{m}x{n}x{p}");
        assert_eq!(table.depth, 1 + 3);
    }
}

#[test]
fn a_product_where_p_divides_m_saves_a_rotation_an_iteration_and_a_level() {
    for [m, n, p] in [[2, 4, 2], [64, 64, 64], [32, 256, 16], [6, 8, 3]] {
        let [second, third, fourth] = later_steps(n, p);
        let table = repeated(p, &[[0, 0, 1, 1, 1], second, third, fourth]);
        assert_eq!(counted_product(m, n, p), Cost { rot: table.rot - 1, ..table }, "{m}x{n}x{p}");
    }
}

#[test]
fn row_shifter_and_the_database_operations_cost_what_they_say() {
    let shifter = |p| {
        counted(|dry| {
            Revolver::encrypt(dry, layout(8, 8), &counting(8, p))?.row_shifter(dry, 1)?.tiled()
        })
    };
    assert_eq!(shifter(3), cost([1, 2, 2, 0, 1]));
    assert_eq!(shifter(4), cost([0, 0, 1, 0, 0]));
    let z = |dry: &Plain| Packed::encrypt(dry, layout(8, 32), &counting(8, 32)).unwrap();
    assert_eq!(counted(|dry| z(dry).row_shift(dry)), cost([0, 0, 1, 0, 0]));
    assert_eq!(counted(|dry| z(dry).column_shift(dry)), cost([0, 0, 1, 0, 0]));
    assert_eq!(counted(|dry| z(dry).sum_row_vec(dry)), cost([3, 0, 3, 0, 0]));
    assert_eq!(counted(|dry| z(dry).sum_col_vec(dry)), cost([10, 1, 10, 0, 1]));
}

fn digits(dry: &Plain) -> Images<Slots> {
    Images::encrypt(dry, layout(8, 784), &vec![counting(28, 28); 8]).unwrap()
}

#[test]
fn a_convolution_costs_what_the_table_says() {
    for k in [1, 2, 3, 5, 7] {
        let found = counted(|dry| {
            let spanning = Spanning::new(layout(8, 784), Size::new(28, 28), Size::new(k, k))?;
            let kernel = SpannedKernel::encrypt(dry, spanning, &[counting(k, k)], 1.0)?;
            Ok(kernel.convolve(dry, &[digits(dry)])?.matrix().clone())
        });
        let sum_for_conv = [2 * (k - 1), 1, 2 * (k - 1), 0, 1];
        assert_eq!(
            found,
            repeated(k * k, &[[0, 0, 0, 1, 1], sum_for_conv, [1, 0, 0, 0, 0]]),
            "{k}"
        );
        let alone = counted(|dry| {
            Ok(digits(dry).sum_for_conv(dry, Size::new(k, k), Some((0, 0)))?.matrix().clone())
        });
        assert_eq!(alone, cost(sum_for_conv), "{k}");
    }
}

#[test]
fn v_rot_and_reform_cost_what_they_say() {
    let rotated = counted(|dry| Ok(digits(dry).v_rot(dry, 5)?.matrix().clone()));
    assert_eq!(rotated, cost([1, 2, 2, 0, 1]));
    let closed = counted(|dry| Ok(digits(dry).reform(dry, Size::new(26, 26))?.matrix().clone()));
    assert_eq!(closed, cost([25, 26, 9, 0, 1]));
}
