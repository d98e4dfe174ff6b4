//! Everything that one matrix product needs, chosen from its shape.

use super::error::expect_size;
use super::keys::HEADROOM_BITS;
use super::{Encrypt, Layout, Matrix, Packed, Result, Revolver, Size, context_for};
use crate::{Backend, Context};

/// Rows are not cut shorter than this to make room for more of them.
const SHORTEST_CUT: usize = 64;

/// The parameters, the list of keys and the layout for products of one shape. It holds nothing
/// secret, and every party gets the same from the same shape.
///
/// An entry of the product is off by about `1e-8 * sqrt(n)` times the size of the factors' entries.
#[derive(Clone, Debug)]
pub struct ProductPlan {
    context: Context,
    layout: Layout,
    left: Size,
    right: Size,
}

impl ProductPlan {
    /// For an `m` by `n` matrix times an `n` by `p` one, with or without a bias.
    pub fn new(m: usize, n: usize, p: usize) -> Result<Self> {
        let (left, right) = (Size::new(m, n).non_empty()?, Size::new(n, p).non_empty()?);
        let context = context_for(|dry| {
            let (layout, blank) =
                (layout_for(dry.chain().slots(), left, right)?, dry.encrypt(&[])?);
            let left_blocks = vec![blank.clone(); layout.grid(left).area()];
            let right_blocks = vec![blank; Revolver::<()>::block_count(layout, right)];
            let right = Revolver::from_blocks(layout, right, right_blocks)?;
            Packed::from_blocks(layout, left, left_blocks)?.multiply(dry, &right, None)
        })?;
        let layout = layout_for(context.parameters().chain().slots(), left, right)?;
        Ok(Self { context, layout, left, right })
    }

    /// What [`SecretKey::generate`](crate::SecretKey::generate) takes.
    pub fn context(&self) -> &Context {
        &self.context
    }

    /// The layout of the factors, the bias and the product.
    pub fn layout(&self) -> Layout {
        self.layout
    }

    /// Encrypts the `m` by `n` factor.
    pub fn encrypt_left<E: Encrypt>(&self, key: &E, a: &Matrix) -> Result<Packed<E::Ciphertext>> {
        check("the left factor", a, self.left, self.largest_factor())?;
        Packed::encrypt(key, self.layout, a)
    }

    /// Encrypts the `n` by `p` factor.
    pub fn encrypt_right<E: Encrypt>(
        &self,
        key: &E,
        b: &Matrix,
    ) -> Result<Revolver<E::Ciphertext>> {
        check("the right factor", b, self.right, self.largest_factor())?;
        Revolver::encrypt(key, self.layout, b)
    }

    /// Encrypts `p` values to be added to every row of the product.
    pub fn encrypt_bias<E: Encrypt>(&self, key: &E, bias: &[f64]) -> Result<Packed<E::Ciphertext>> {
        let row = Matrix::from_rows(&[bias])?;
        check("the bias", &row, Size::new(1, self.right.columns), LARGEST_TERM)?;
        let rows = Matrix::from_fn(self.left.rows, bias.len(), |_, column| bias[column])?;
        Packed::encrypt(key, self.layout, &rows)
    }

    fn largest_factor(&self) -> f64 {
        (LARGEST_TERM / self.left.columns as f64).sqrt()
    }
}

/// The product and the bias together stay below the modulus, past which all would be garbage.
const LARGEST_TERM: f64 = (1u64 << (HEADROOM_BITS - 2)) as f64;

fn check(what: &'static str, matrix: &Matrix, size: Size, limit: f64) -> Result<()> {
    expect_size(what, size, matrix.size())?;
    let is_refused = |&at: &(usize, usize)| matrix[at].is_nan() || matrix[at].abs() > limit;
    match size.positions().find(is_refused) {
        None => Ok(()),
        Some((row, column)) => Err(crate::Error::Operand(format!(
            "row {row}, column {column} of {what} is not a number within ±{limit:.1e}; \
             scale the values down"
        ))
        .into()),
    }
}

/// Whole rows where the left factor then fits in one row of blocks. Otherwise shorter rows, and more
/// of them: blocks side by side share their SumColVec, while each row of blocks needs its own.
fn layout_for(slots: usize, left: Size, right: Size) -> Result<Layout> {
    let wanted = left.columns.max(right.columns.min(SHORTEST_CUT));
    let mut columns = wanted.min(slots).next_power_of_two();
    while columns > SHORTEST_CUT && slots / columns < left.rows {
        columns /= 2;
    }
    Layout::with_columns(slots, columns)
}
