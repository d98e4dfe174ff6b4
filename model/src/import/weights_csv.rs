//! The weights file that comes with the Volley Revolver paper: fourteen rows, in Keras order.

use super::Network;
use super::onnx::Signature;
use crate::sequential::{Conv, Dense, Layer, Polynomial, Window};
use crate::table::{Table, TableError};
use crate::{Shape, chain};

const ROWS: usize = 14;
const IMAGE_SIDE: usize = 28;
const EXPECTED: &str = "a model is an ONNX file, or a CSV file with the paper's 14 rows of weights";

struct WeightRow {
    line: u64,
    values: Vec<f64>,
}

impl WeightRow {
    fn expect(&self, count: usize, what: &str) -> Result<&[f64], String> {
        let (line, found) = (self.line, self.values.len());
        if found != count {
            return Err(format!(
                "row {line} should hold {what}, {count} in all, but holds {found}; write the \
                 weights again (a spreadsheet cuts rows off at 16,384 columns)"
            ));
        }
        Ok(&self.values)
    }
}

pub(super) fn read(bytes: &[u8]) -> Result<Network, String> {
    let rows = read_rows(bytes).map_err(|error| match error {
        TableError::NotText => format!("it is neither ONNX nor text; {EXPECTED}"),
        other => other.to_string(),
    })?;
    if rows.len() != ROWS {
        let found = if rows.len() > ROWS { "more than 14".into() } else { rows.len().to_string() };
        return Err(format!("it has {found} rows of numbers; {EXPECTED}"));
    }
    let conv = conv(&rows[0], &rows[1])?;
    let features = conv.window.output_shape(conv.bias.len());
    let hidden = Shape { channels: rows[7].values.len(), height: 1, width: 1 };
    let layers = [
        Layer::Conv(conv),
        cubic(&rows[2..6])?,
        dense(features, &rows[6], &rows[7])?,
        cubic(&rows[8..12])?,
        dense(hidden, &rows[12], &rows[13])?,
    ];
    let image = Shape { channels: 1, height: IMAGE_SIDE, width: IMAGE_SIDE };
    let graph = chain::graph_of(image, &layers);
    let order: Vec<_> = (0..rows[13].values.len()).collect();
    Network::new(graph, &order, Signature::channels_first(image), None)
}

/// Stops one row past the expected number, since a table of images may be very long.
fn read_rows(bytes: &[u8]) -> Result<Vec<WeightRow>, TableError> {
    let mut table = Table::new(bytes)?;
    let mut rows = Vec::new();
    while rows.len() <= ROWS {
        let Some(row) = table.next_row()? else { break };
        let is_title = rows.is_empty() && row.is_text();
        if !is_title {
            rows.push(WeightRow { line: row.line(), values: row.numbers()? });
        }
    }
    Ok(rows)
}

/// The weights lie as `[row][column][kernel]`.
fn conv(weights: &WeightRow, bias: &WeightRow) -> Result<Conv, String> {
    let kernels = bias.values.len();
    let side = (weights.values.len() / kernels).isqrt().clamp(1, IMAGE_SIDE);
    let what = format!("a square kernel for each of the {kernels} biases in row {}", bias.line);
    let weights = weights.expect(kernels * side * side, &what)?;
    let of_kernel = |kernel| weights.iter().copied().skip(kernel).step_by(kernels);
    Ok(Conv {
        window: Window {
            kernel: [side; 2],
            stride: [1; 2],
            dilation: [1; 2],
            padding: [0; 2],
            output: [IMAGE_SIDE - side + 1; 2],
        },
        groups: 1,
        weights: (0..kernels).flat_map(of_kernel).collect(),
        bias: bias.values.clone(),
    })
}

fn cubic(rows: &[WeightRow]) -> Result<Layer, String> {
    let coefficients = rows.iter().map(|row| row.expect(1, "a coefficient of an activation"));
    let coefficients = coefficients.collect::<Result<Vec<_>, _>>()?;
    Ok(Layer::Polynomial(Polynomial::tabulate(3, 1, |power, _| coefficients[power][0])))
}

/// The weights lie as `[row][column][channel][output]`.
fn dense(input: Shape, weights: &WeightRow, bias: &WeightRow) -> Result<Layer, String> {
    let (inputs, outputs) = (input.size(), bias.values.len());
    let what = format!("the weights from {inputs} inputs to the {outputs} of row {}", bias.line);
    let weights = weights.expect(inputs.saturating_mul(outputs), &what)?;
    let weight = |index: usize| {
        let (output, element) = (index / inputs, index % inputs);
        let (channel, pixel) = (element / input.plane(), element % input.plane());
        weights[(pixel * input.channels + channel) * outputs + output]
    };
    let weights = (0..weights.len()).map(weight).collect();
    Ok(Layer::Dense(Dense { weights, bias: bias.values.clone() }))
}
