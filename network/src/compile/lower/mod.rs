//! Records a design's program, and remembers what each of its constants is to hold.

mod guard;
mod linear;

use super::design::{Design, Placed, map_of};
use super::stages::task_of;
use super::wiring::{Pattern, Wiring, wire};
use crate::modulus::PRIME_BITS;
use crate::program::polynomial::Activation;
use crate::program::{Constant, Handle, Program, Recorder};
use guard::Guard;
use he_core::circuits::chebyshev::{self, Coefficients};
use he_core::{Backend, BootstrapParameters, Chain, Cubing, Error, Leveled, Result};
use std::cell::RefCell;
use std::collections::HashMap;
use volley_model::blueprint::{Operation, Series, Varies};

/// Scores may exceed the largest that the plan was tried on by this power of two.
pub(super) const HEADROOM_BITS: u32 = 7;

/// That power on a chain. A narrow one gives up a bit of it, for the result's precision.
pub(super) fn headroom_bits(chain: &Chain) -> u32 {
    HEADROOM_BITS - u32::from(chain.base_bits() < PRIME_BITS)
}

/// What a constant holds. `step` counts the design's steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Source {
    /// With no pattern it is zero, for an output that nothing feeds.
    Pack {
        step: usize,
        pattern: Option<Pattern>,
        baby: isize,
    },
    Bias {
        step: usize,
        ciphertext: usize,
        giant: isize,
    },
    Coefficient {
        step: usize,
        index: usize,
        ciphertext: usize,
    },
    /// One in the first slot of each row.
    RowStarts,
}

/// A design with its program.
pub(crate) struct Compiled {
    pub design: Design,
    pub program: Program,
    pub(super) sources: Vec<Source>,
    pub(super) wirings: Vec<Option<Box<dyn Wiring>>>,
}

struct Lowering<'a> {
    design: &'a Design,
    recorder: Recorder,
    sources: RefCell<(Vec<Source>, HashMap<Source, usize>)>,
}

impl Compiled {
    /// The design must be sound.
    pub fn new(
        design: Design,
        chain: &Chain,
        bootstrap: Option<&BootstrapParameters>,
    ) -> Result<Self> {
        let wirings = design
            .steps
            .iter()
            .map(|placed| wiring(&design, placed))
            .collect::<Result<Vec<_>>>()?;
        let lowering = Lowering {
            design: &design,
            recorder: Recorder::new(chain),
            sources: RefCell::default(),
        };
        lowering.all_steps(&wirings, bootstrap)?;
        let (sources, program) =
            (lowering.sources.into_inner().0, lowering.recorder.into_program());
        Ok(Self { design, program, sources, wirings })
    }
}

fn wiring(design: &Design, placed: &Placed) -> Result<Option<Box<dyn Wiring>>> {
    let Some((map, arrangement)) = map_of(design.operation(placed)).zip(placed.arrangement) else {
        return Ok(None);
    };
    wire(map, [design.layout(placed.inputs[0]), &placed.layout], arrangement.method, design.batch)
        .filter(|wiring| wiring.profile().products <= super::arrange::MOST_PRODUCTS)
        .map(Some)
        .ok_or_else(|| Error::Operand("a layer's method does not suit its layouts".into()))
}

impl Lowering<'_> {
    fn all_steps(
        &self,
        wirings: &[Option<Box<dyn Wiring>>],
        bootstrap: Option<&BootstrapParameters>,
    ) -> Result<()> {
        let (design, recorder) = (self.design, &self.recorder);
        let (levels, last_readers) = (design.levels(), design.last_readers());
        let images = (0..design.input.ciphertexts()).map(|_| recorder.input(levels.tensors[0]));
        let mut tensors = vec![images.collect::<Result<Vec<_>>>()?];
        let mut guard = Guard::default();
        let stages: Vec<_> =
            design.steps.split_inclusive(|placed| placed.tasks.is_some()).collect();
        for (number, stage) in stages.iter().enumerate() {
            let tasks = stage[stage.len() - 1].tasks.unwrap_or(1);
            let in_pairs = stage.iter().any(|placed| placed.is_bootstrapped);
            for placed in *stage {
                let index = tensors.len() - 1;
                recorder.begin_layer(index);
                let at_level = |&input: &usize| {
                    tensors[input].iter().map(|x| x.lowered(levels.steps[index])).collect()
                };
                let inputs: Vec<Vec<Handle>> = placed.inputs.iter().map(at_level).collect();
                let mut results = match &wirings[index] {
                    Some(wiring) => {
                        self.linear(index, &**wiring, &inputs[0], self.scale_after(index))?
                    }
                    None => {
                        let (results, eighths) = self.pointwise(index, &inputs)?;
                        guard.watch(recorder, &eighths, |it| {
                            task_of(&placed.layout, it, tasks, in_pairs)
                        })?;
                        results
                    }
                };
                if placed.is_bootstrapped {
                    let with = bootstrap.ok_or_else(|| Error::MissingKey("a bootstrap".into()))?;
                    let pairs = results
                        .chunks(2)
                        .map(|pair| recorder.bootstrap(with, &pair.iter().collect::<Vec<_>>()));
                    results = pairs.collect::<Result<Vec<_>>>()?.concat();
                }
                tensors
                    .push(results.iter().map(|x| x.lowered(levels.tensors[index + 1])).collect());
            }
            let mut handed_on = vec![Vec::new(); tasks];
            let live = tensors
                .iter()
                .enumerate()
                .filter(|(tensor, _)| last_readers[*tensor] + 1 >= tensors.len());
            for (tensor, ciphertexts) in live {
                for (index, x) in ciphertexts.iter().enumerate() {
                    handed_on[task_of(design.layout(tensor), index, tasks, in_pairs)]
                        .push(x.clone());
                }
            }
            match number + 1 == stages.len() {
                true => handed_on[0].extend(guard.finish(self)?),
                false => guard.hand_on(recorder, &mut handed_on)?,
            }
            recorder.end_stage(stage_name(stage, number, stages.len()), &handed_on);
        }
        Ok(())
    }

    fn scale_after(&self, index: usize) -> f64 {
        let chain = self.recorder.chain();
        if index + 1 < self.design.steps.len() {
            return chain.scale() * self.design.steps[index].extra_bits.exp2();
        }
        // One prime holds the result, its headroom and its sign.
        let room = chain.base_bits().min(PRIME_BITS) - headroom_bits(chain) - 1;
        chain.scale().min(f64::from(room).exp2())
    }

    /// The results, and for a series also the eighth powers of its inputs.
    fn pointwise(&self, step: usize, inputs: &[Vec<Handle>]) -> Result<(Vec<Handle>, Vec<Handle>)> {
        let (recorder, placed) = (&self.recorder, &self.design.steps[step]);
        let results = recorder.side_by_side(0..inputs[0].len(), |at| {
            let x = &inputs[0][at];
            let coefficients = |varies: Varies| {
                let ciphertext = match varies {
                    Varies::Never => 0,
                    Varies::ByChannel => at % placed.layout.parts,
                    Varies::ByElement => at,
                };
                move |index, level, scale| {
                    self.load(
                        Source::Coefficient { step, index, ciphertext },
                        Constant { level, scale, is_encrypted: true },
                    )
                }
            };
            let series = |coefficients| {
                let (y, eighth) = chebyshev::evaluate_with_eighth_power(
                    recorder,
                    x,
                    coefficients,
                    recorder.chain().scale(),
                )?;
                Ok((y, Some(eighth)))
            };
            match self.design.operation(placed) {
                Some(Operation::Product) => Ok((recorder.multiply(x, &inputs[1][at])?, None)),
                Some(&Operation::Polynomial { degree: 3, is_monic: true, varies })
                    if self.design.has_whole_cubics =>
                {
                    let (fetch, level, scale) = (coefficients(varies), x.level(), x.scale());
                    let (linear, quadratic) =
                        (fetch(1, level, scale * scale)?, fetch(2, level, scale)?);
                    Ok((recorder.cubic(x, &quadratic, &linear)?, None))
                }
                Some(&Operation::Polynomial { degree, is_monic, varies }) => Ok((
                    Activation { degree, is_monic }.evaluate(
                        recorder,
                        x.clone(),
                        &coefficients(varies),
                    )?,
                    None,
                )),
                Some(Operation::Series(Series::Public(values))) => {
                    series(Coefficients::Public(values))
                }
                Some(&Operation::Series(Series::Secret { degree, varies })) => {
                    series(Coefficients::Encrypted { degree, fetch: &coefficients(varies) })
                }
                _ => Ok((
                    recorder.sum(&inputs.iter().map(|input| &input[at]).collect::<Vec<_>>())?,
                    None,
                )),
            }
        })?;
        let (results, eighths): (_, Vec<_>) = results.into_iter().unzip();
        Ok((results, eighths.into_iter().flatten().collect()))
    }

    /// A source is always asked for at the same level and scale.
    fn load(&self, source: Source, constant: Constant) -> Result<Handle> {
        let (sources, numbers) = &mut *self.sources.borrow_mut();
        let number = *numbers.entry(source).or_insert_with(|| {
            sources.push(source);
            self.recorder.declare(constant)
        });
        self.recorder.load(number)
    }
}

fn stage_name(stage: &[Placed], number: usize, stages: usize) -> String {
    let is_flat = |placed: &Placed| placed.layout.shape().size() == placed.layout.channels;
    let mapped = stage.iter().find(|placed| placed.arrangement.is_some());
    let kind = if mapped.is_some_and(is_flat) { "dense" } else { "conv" };
    match stages {
        _ if number + 1 == stages => "merge".into(),
        2 => kind.into(),
        _ => format!("{kind}{}", number + 1),
    }
}
