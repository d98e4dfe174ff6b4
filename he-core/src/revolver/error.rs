//! Shapes that do not fit.

use super::{Layout, Size};

/// The result of everything in this module that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// A shape that does not fit, or a refusal by the back end.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A matrix, image or kernel has no rows or no columns, or a list of them is empty.
    #[error("there are no values; give at least one row and one column")]
    Empty,
    /// A list is longer or shorter than the shape calls for.
    #[error("expected {expected} {what}, but got {found}")]
    Count {
        /// What was counted.
        what: &'static str,
        /// How many the shape calls for.
        expected: usize,
        /// How many there are.
        found: usize,
    },
    /// An operand has another size than the operation calls for.
    #[error("{what} is {found}, but must be {expected}")]
    Size {
        /// Which operand.
        what: &'static str,
        /// The size that the operation calls for.
        expected: Size,
        /// Its size.
        found: Size,
    },
    /// The first factor has not as many columns as the second has rows.
    #[error(
        "cannot multiply {left} by {right}: the first needs as many columns as the second has rows"
    )]
    InnerDimension {
        /// The size of the first factor.
        left: Size,
        /// The size of the second.
        right: Size,
    },
    /// A kernel, or the part that ReForm keeps, reaches beyond the image.
    #[error("a window of {window} does not fit in an image of {image}")]
    Window {
        /// The size of the kernel or the part.
        window: Size,
        /// The size of the image.
        image: Size,
    },
    /// A layout or an image needs more slots than it is given.
    #[error("{size} values do not fit in {slots} slots; use a larger ring or longer rows")]
    TooLarge {
        /// The size of the layout or the image.
        size: Size,
        /// The slots of the ciphertext, or of one row.
        slots: usize,
    },
    /// Two operands lie differently in their ciphertexts.
    #[error("one operand is laid out as {0} and the other as {1}; encrypt both in one layout")]
    Layouts(Layout, Layout),
    /// The back end refused.
    #[error(transparent)]
    Scheme(#[from] crate::Error),
}

/// For circuits that mix these algorithms with the back end's own operations.
impl From<Error> for crate::Error {
    fn from(error: Error) -> Self {
        match error {
            Error::Scheme(error) => error,
            shape => Self::Operand(shape.to_string()),
        }
    }
}

pub(super) fn expect_count(what: &'static str, expected: usize, found: usize) -> Result<()> {
    if expected == found { Ok(()) } else { Err(Error::Count { what, expected, found }) }
}

pub(super) fn expect_size(what: &'static str, expected: Size, found: Size) -> Result<()> {
    if expected == found { Ok(()) } else { Err(Error::Size { what, expected, found }) }
}
