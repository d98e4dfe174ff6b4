//! Kernelspanner and the convolution.

use super::error::{expect_count, expect_size};
use super::images::{corners, window_sums};
use super::keys::encrypt_each;
use super::slots::{add_aligned, each, filtered_sum};
use super::{Encrypt, Error, Images, Layout, Matrix, Result, Size};
use crate::{Backend, Leveled};

/// The shapes of a convolution without padding and with a stride of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Spanning {
    layout: Layout,
    image: Size,
    kernel: Size,
    output: Size,
}

impl Spanning {
    /// For kernels of size `kernel` over images of size `image` that lie in `layout`.
    pub fn new(layout: Layout, image: Size, kernel: Size) -> Result<Self> {
        layout.expect_room(image)?;
        Ok(Self { layout, image, kernel, output: image.places_for(kernel)? })
    }

    /// The upper left part of an image that the convolution fills, and that ReForm then keeps.
    pub fn output(self) -> Size {
        self.output
    }

    /// The ciphertexts for each channel of a kernel: `k^2`, or fewer if the image is so small that
    /// some would hold no whole copy of it.
    pub fn parts(self) -> usize {
        self.offsets().area()
    }

    fn offsets(self) -> Size {
        Size::new(
            self.kernel.rows.min(self.output.rows),
            self.kernel.columns.min(self.output.columns),
        )
    }

    fn offset(self, part: usize) -> (usize, usize) {
        (part / self.offsets().columns, part % self.offsets().columns)
    }

    /// As many whole copies of `kernel` as tile the image from the part's offset on.
    fn span(self, kernel: &Matrix, part: usize) -> Vec<f64> {
        let within = |at: usize, first: usize, kernel: usize, side: usize| {
            let within = at.checked_sub(first)? % kernel;
            (at - within + kernel <= side).then_some(within)
        };
        let ((top, left), image) = (self.offset(part), self.image);
        self.layout.fill_rows(|pixel| {
            let row = within(pixel / image.columns, top, self.kernel.rows, image.rows);
            let column = within(pixel % image.columns, left, self.kernel.columns, image.columns);
            row.zip(column).map_or(0.0, |at| kernel[at])
        })
    }
}

/// An encrypted kernel and its bias, as Kernelspanner spreads them over every virtual ciphertext.
#[derive(Clone, Debug)]
pub struct SpannedKernel<C> {
    spanning: Spanning,
    parts: Vec<C>,
    bias: C,
}

impl<C> SpannedKernel<C> {
    /// Kernelspanner: spans and encrypts a kernel, given as a matrix for each channel of the image.
    pub fn encrypt<E>(key: &E, spanning: Spanning, channels: &[Matrix], bias: f64) -> Result<Self>
    where
        E: Encrypt<Ciphertext = C>,
    {
        for channel in channels {
            expect_size("a channel of the kernel", spanning.kernel, channel.size())?;
        }
        let parts = encrypt_each(key, spanning.parts() * channels.len(), |index| {
            spanning.span(&channels[index % channels.len()], index / channels.len())
        })?;
        let outputs = corners(spanning.layout, spanning.image, spanning.kernel, None);
        let bias: Vec<_> = outputs.iter().map(|output| output * bias).collect();
        Self::from_parts(spanning, parts, key.encrypt_slots(&bias)?)
    }

    /// Puts a kernel together again from its [`parts`](Self::parts) and its [`bias`](Self::bias).
    pub fn from_parts(spanning: Spanning, parts: Vec<C>, bias: C) -> Result<Self> {
        if parts.is_empty() {
            return Err(Error::Empty);
        }
        expect_count("ciphertexts", parts.len().next_multiple_of(spanning.parts()), parts.len())?;
        Ok(Self { spanning, parts, bias })
    }

    /// Its ciphertexts, by row offset, then column offset, then channel.
    pub fn parts(&self) -> &[C] {
        &self.parts
    }

    /// The bias, at every pixel of the output.
    pub fn bias(&self) -> &C {
        &self.bias
    }
}

impl<C: Leveled> SpannedKernel<C> {
    /// Convolves images, given as one [`Images`] for each channel, with this kernel.
    ///
    /// The images keep their size: the output is in their upper left part, and zeros are in the
    /// rest until [ReForm](Images::reform). The `k^2` parts run in parallel, and each takes one
    /// SumForConv however many channels there are. The convolution takes two levels.
    pub fn convolve<B>(&self, backend: &B, channels: &[Images<C>]) -> Result<Images<C>>
    where
        B: Backend<Ciphertext = C>,
    {
        let Spanning { layout, image, kernel, .. } = self.spanning;
        expect_count("channels", self.parts.len() / self.spanning.parts(), channels.len())?;
        let first = &channels[0];
        layout.expect_backend(backend)?;
        layout.expect_same(first.matrix().layout())?;
        expect_size("an image", image, first.size())?;
        channels.iter().try_for_each(|channel| first.expect_like(channel))?;

        let parts: Vec<_> = self.parts.chunks(channels.len()).collect();
        let blocks = each(0..first.matrix().blocks().len(), |block| {
            let sums = each(&parts, |part| {
                let pixels = channels.iter().map(|channel| &channel.matrix().blocks()[block]);
                window_sums(backend, &backend.dot(pixels.zip(*part).collect())?, image, kernel)
            })?;
            // SumForConv's filter at the part's offset is also the convolution's: one level, not two.
            let filters =
                (0..).map(|part| corners(layout, image, kernel, Some(self.spanning.offset(part))));
            add_aligned(backend, &filtered_sum(backend, sums.iter().zip(filters))?, &self.bias)
        })?;
        Ok(first.with_blocks(&blocks))
    }
}

/// A whole convolutional layer: [convolves](SpannedKernel::convolve) the channels with every kernel
/// in parallel, and [re-forms](Images::reform) each result. Three levels.
///
/// The results are the channels of the next layer.
pub fn convolve<B: Backend>(
    backend: &B,
    channels: &[Images<B::Ciphertext>],
    kernels: &[SpannedKernel<B::Ciphertext>],
) -> Result<Vec<Images<B::Ciphertext>>> {
    each(kernels, |kernel| {
        kernel.convolve(backend, channels)?.reform(backend, kernel.spanning.output)
    })
}
