//! The functions of up to three numbers from which formulas are built.

use serde::{Deserialize, Serialize};
use std::f64::consts::{FRAC_2_PI, SQRT_2};

/// Each is ONNX's operator of that name, with its attributes as the later operands.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Function {
    Add,
    Sub,
    Mul,
    Div,
    Pow,
    Max,
    Min,
    LeakyRelu,
    ThresholdedRelu,
    Celu,
    Selu,
    Gelu,
    GeluByTanh,
    Sigmoid,
    Swish,
    HardSigmoid,
    HardSwish,
    Softplus,
    Softsign,
    Mish,
    Shrink,
    Clip,
    Tanh,
    Erf,
    Erfc,
    Exp,
    Log,
    Sqrt,
    Abs,
    Sin,
    Cos,
    Atan,
    Floor,
    Ceil,
    Sign,
    Equal,
    Greater,
    GreaterOrEqual,
    Less,
    LessOrEqual,
    Where,
}

impl Function {
    #[inline]
    pub fn apply(self, [x, a, b]: [f64; 3]) -> f64 {
        let either = |test: bool, yes: f64, no: f64| if test { yes } else { no };
        match self {
            Self::Add => x + a,
            Self::Sub => x - a,
            Self::Mul => x * a,
            Self::Div => x / a,
            Self::Pow => x.powf(a),
            Self::Max => x.max(a),
            Self::Min => x.min(a),

            Self::LeakyRelu => either(x < 0.0, a * x, x),
            Self::ThresholdedRelu => either(x > a, x, 0.0),
            Self::Celu => x.max(0.0) + (a * (x / a).exp_m1()).min(0.0),
            Self::Selu => b * either(x < 0.0, a * x.exp_m1(), x),
            Self::Gelu => 0.5 * x * (1.0 + libm::erf(x / SQRT_2)),
            Self::GeluByTanh => {
                0.5 * x * (1.0 + (FRAC_2_PI.sqrt() * (x + 0.044715 * x.powi(3))).tanh())
            }
            Self::Sigmoid => sigmoid(x),
            Self::Swish => x * sigmoid(a * x),
            Self::HardSigmoid => (a * x + b).clamp(0.0, 1.0),
            Self::HardSwish => x * (x / 6.0 + 0.5).clamp(0.0, 1.0),
            Self::Softplus => softplus(x),
            Self::Softsign => x / (1.0 + x.abs()),
            Self::Mish => x * softplus(x).tanh(),
            Self::Shrink => either(x.abs() > b, x - a * x.signum(), 0.0),
            Self::Clip => x.max(a).min(b),

            Self::Tanh => x.tanh(),
            Self::Erf => libm::erf(x),
            Self::Erfc => libm::erfc(x),
            Self::Exp => x.exp(),
            Self::Log => x.ln(),
            Self::Sqrt => x.sqrt(),
            Self::Abs => x.abs(),
            Self::Sin => x.sin(),
            Self::Cos => x.cos(),
            Self::Atan => x.atan(),
            Self::Floor => x.floor(),
            Self::Ceil => x.ceil(),
            Self::Sign => f64::from(x > 0.0) - f64::from(x < 0.0),

            Self::Equal => (x == a).into(),
            Self::Greater => (x > a).into(),
            Self::GreaterOrEqual => (x >= a).into(),
            Self::Less => (x < a).into(),
            Self::LessOrEqual => (x <= a).into(),
            Self::Where => either(x != 0.0, a, b),
        }
    }
}

fn sigmoid(x: f64) -> f64 {
    1.0 / (1.0 + (-x).exp())
}

fn softplus(x: f64) -> f64 {
    x.max(0.0) + (-x.abs()).exp().ln_1p()
}
