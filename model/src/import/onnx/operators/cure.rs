//! What to tell the owner of a network with an operator that is not supported.

pub(super) fn cure(operator: &str) -> &'static str {
    match operator {
        "LpPool" | "GlobalLpPool" => {
            "this pooling is not supported; train with average or max pooling"
        }
        _ if operator.starts_with("TreeEnsemble") => {
            "a tree branches on comparisons, and encryption can only add and multiply; fit a linear \
             model or a neural network, such as MLPClassifier"
        }
        "LSTM" | "GRU" | "RNN" | "Attention" => {
            "recurrence and attention are not supported; use 1-D convolutions"
        }
        "ArgMax" | "ArgMin" | "TopK" | "Hardmax" => {
            "encryption cannot compare values; export the scores, and Volley picks the class"
        }
        "LRN" | "MeanVarianceNormalization" => {
            "this normalization is not supported; train with batch normalization"
        }
        _ if operator.contains("uantize")
            || operator.starts_with("QLinear")
            || operator.ends_with("Integer") =>
        {
            "quantized networks are not supported; export the network before quantization"
        }
        "If" | "Loop" | "Scan" => {
            "control flow is not supported; export with a fixed batch size, and flatten with \
             flatten() in place of squeeze()"
        }
        "PartitionedCall" | "StatefulPartitionedCall" => {
            "TensorFlow left it unconverted, as it does grouped convolutions; export with \
             KERAS_BACKEND=torch"
        }
        _ if operator.contains("Random") => {
            "it is random; export in evaluation mode, without augmentation layers"
        }
        _ => {
            "this operator is not supported; build the network from convolutions, dense layers, \
             pooling, normalizations and pointwise activations"
        }
    }
}
