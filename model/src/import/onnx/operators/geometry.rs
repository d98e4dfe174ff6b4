//! Where a convolution's or a pooling's window lies, by ONNX's rules.

use crate::Shape;
use crate::import::onnx::node::{Node, Traced, malformed};
use crate::import::onnx::tensor::to_sizes;
use crate::limits::checked_size;
use crate::sequential::Window;

/// A window, and what it takes to count the pixels under it.
pub(super) struct Geometry {
    pub window: Window,
    input: [usize; 2],
    far_padding: [usize; 2],
}

impl Geometry {
    /// `kernel` has one size for each spatial axis. A lone axis is taken as the columns.
    pub fn read(node: &Node, input: Shape, kernel: &[usize]) -> Traced<Self> {
        let rank = kernel.len();
        let listed = |name, count, default| -> Traced<Vec<usize>> {
            let sizes = node.ints(name)?.map_or(Ok(vec![default; count]), to_sizes)?;
            if sizes.len() != count || sizes.iter().any(|&size| size < default) {
                return Err(malformed(format!("its `{name}` cannot be {sizes:?}")));
            }
            for &size in &sizes {
                checked_size(&[size])?;
            }
            Ok(sizes)
        };
        let pair =
            |sizes: &[usize], rows| [if rank == 2 { sizes[0] } else { rows }, sizes[rank - 1]];
        let pads = listed("pads", 2 * rank, 0)?;
        let (mut padding, mut far_padding) = (pair(&pads[..rank], 0), pair(&pads[rank..], 0));
        let stride = pair(&listed("strides", rank, 1)?, 1);
        let dilation = pair(&listed("dilations", rank, 1)?, 1);
        if checked_size(kernel)? == 0 {
            return Err(malformed("its kernel is empty"));
        }
        let (kernel, input) = (pair(kernel, 1), [input.height, input.width]);
        let auto_pad = node.text("auto_pad")?.filter(|mode| !matches!(&mode[..], "" | "NOTSET"));
        if auto_pad.is_some() && pads.iter().any(|&pad| pad > 0) {
            return Err(malformed("it has both `auto_pad` and `pads`"));
        }
        let rounds_up = node.flag("ceil_mode")?;

        let mut output = [0; 2];
        for axis in 0..2 {
            let (size, step) = (input[axis], stride[axis]);
            let extent = (kernel[axis] - 1) * dilation[axis] + 1;
            let same = ((size.div_ceil(step) - 1) * step + extent).saturating_sub(size);
            (padding[axis], far_padding[axis]) = match auto_pad.as_deref() {
                None | Some("VALID") => (padding[axis], far_padding[axis]),
                Some("SAME_UPPER") => (same / 2, same.div_ceil(2)),
                Some("SAME_LOWER") => (same.div_ceil(2), same / 2),
                Some(other) => return Err(malformed(format!("`auto_pad` cannot be `{other}`"))),
            };
            let padded = checked_size(&[padding[axis] + size + far_padding[axis]])?;
            let overhang = if rounds_up { step - 1 } else { 0 };
            let Some(room) = (padded + overhang).checked_sub(extent) else {
                return Err(format!(
                    "its window of {extent} does not fit {padded} pixels; use larger images"
                )
                .into());
            };
            output[axis] = room / step + 1;
            // Rounding up never adds a window that starts past the image.
            if rounds_up && (output[axis] - 1) * step >= padding[axis] + size {
                output[axis] -= 1;
            }
        }
        checked_size(&output)?;
        for axis in 0..2 {
            node.budget.spend(&[output[axis], kernel[axis]])?;
        }
        Ok(Self {
            window: Window { kernel, stride, dilation, padding, output },
            input,
            far_padding,
        })
    }

    /// How many pixels each window averages.
    pub fn divisors(&self, node: &Node) -> Traced<Vec<f64>> {
        let Window { kernel, stride, dilation, padding, output } = self.window;
        let with_padding = node.flag("count_include_pad")?;
        let counts = |axis: usize| -> Traced<Vec<usize>> {
            let end = padding[axis] + self.input[axis];
            let counted =
                if with_padding { 0..end + self.far_padding[axis] } else { padding[axis]..end };
            let count = |at: usize| {
                let taps = (0..kernel[axis]).map(|tap| at * stride[axis] + tap * dilation[axis]);
                taps.filter(|pixel| counted.contains(pixel)).count()
            };
            Ok((0..output[axis]).map(count).collect())
        };
        let (rows, columns) = (counts(0)?, counts(1)?);
        if rows.contains(&0) || columns.contains(&0) {
            return Err("a window holds nothing but padding; pad by less than the kernel".into());
        }
        node.budget.spend(&output)?;
        Ok(rows
            .iter()
            .flat_map(|row| columns.iter().map(move |column| (row * column) as f64))
            .collect())
    }
}
