//! A linear map's instructions: baby steps, products with spun packs, giant steps and folds.
//!
//! Outputs are made a *tile* at a time, and a tile takes its packs a few at a time. So only the
//! rotations and packs that are still needed are in memory, and weights can stream from a file.

use super::{Lowering, Source};
use crate::compile::layout::{Interleaving, Layout};
use crate::compile::wiring::{Pattern, Split, Wiring};
use crate::program::{Constant, Handle, Recorder};
use he_core::{Backend, Leveled, Packs, Result, Spinning, SpunTerms};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::RangeInclusive;
use volley_model::blueprint::{Operation, Varies};

/// A tile has about so many sums, which share their inputs while those are in the cache.
const SUMS_A_TILE: usize = 32;
/// A pass takes so many packs. Each pass reads and writes all sums of its tile, so where those are
/// many it takes more, as long as they are small.
const PACKS_A_PASS: RangeInclusive<usize> = 64..=512;
const BYTES_A_PASS: usize = 300_000_000;

type Spun = <Recorder as Spinning>::Spun;
/// A pattern and a baby step.
type PackName = (Option<Pattern>, isize);
/// An input and its baby step, and a pack within its pass.
type Term = ((usize, isize), u32);
/// By giant step: each product's input and pack.
type Giants = BTreeMap<isize, Vec<(usize, PackName)>>;

/// One sum: its first output's terms, and how far they are spun.
struct Sum<'a> {
    leader: usize,
    spin: usize,
    giant: isize,
    terms: &'a [(usize, PackName)],
}

struct Layer<'a> {
    lowering: &'a Lowering<'a>,
    step: usize,
    inputs: &'a [Handle],
    input: &'a Layout,
    pack: Constant,
    /// The baby steps that each input needs.
    babies: Vec<BTreeSet<isize>>,
    rotated: HashMap<(usize, isize), Handle>,
    packs: HashMap<PackName, Handle>,
}

impl Lowering<'_> {
    /// The results are at `scale`, whatever the inputs' is.
    pub(super) fn linear(
        &self,
        step: usize,
        wiring: &dyn Wiring,
        inputs: &[Handle],
        scale: f64,
    ) -> Result<Vec<Handle>> {
        let (design, recorder, placed) = (self.design, &self.recorder, &self.design.steps[step]);
        let (input, output) = (design.layout(placed.inputs[0]), &placed.layout);
        let split = placed.arrangement.map_or(Split::ALL_BABIES, |it| it.split);
        let (has_weights, bias) = match design.operation(placed) {
            Some(Operation::Linear(linear)) => (linear.fixed.is_none(), linear.bias),
            _ => (false, None),
        };
        let (level, is_secret) = (inputs[0].level(), !design.has_public_weights);
        let raised = scale * recorder.chain().divisor(level)?;
        let pack = Constant {
            level,
            scale: raised / inputs[0].scale(),
            is_encrypted: has_weights && is_secret,
        };

        let leaders = by_leader(wiring, split, output);
        let mut babies = vec![BTreeSet::new(); inputs.len()];
        for (from, (_, baby)) in leaders.iter().flat_map(|(_, giants)| giants.values().flatten()) {
            for spin in 0..output.skew.min(input.skew) {
                babies[input.turned(*from, spin)].insert(*baby);
            }
        }
        let mut layer = Layer {
            lowering: self,
            step,
            inputs,
            input,
            pack,
            babies,
            rotated: HashMap::new(),
            packs: HashMap::new(),
        };

        let sums_a_leader =
            leaders.iter().map(|(_, giants)| giants.len() * output.skew).max().unwrap_or(1);
        let mut results = Vec::new();
        for tile in leaders.chunks((SUMS_A_TILE / sums_a_leader).max(1)) {
            let outputs = || {
                tile.iter().flat_map(|(leader, giants)| {
                    (0..output.skew).map(move |spin| (*leader, spin, giants))
                })
            };
            let sums = outputs().flat_map(|(leader, spin, giants)| {
                giants.iter().map(move |(&giant, terms)| Sum { leader, spin, giant, terms })
            });
            let sums: Vec<Sum<'_>> = sums.collect();
            let mut made = layer.products(&sums)?.into_iter().zip(&sums);

            let mut biases = HashMap::new();
            for (varies, (leader, giants)) in
                bias.into_iter().flat_map(|it| tile.iter().map(move |at| (it, at)))
            {
                let giant = giants.keys().next().copied().unwrap_or(0);
                let source =
                    Source::Bias { step, ciphertext: first_alike(output, *leader, varies), giant };
                biases.insert(
                    (*leader, giant),
                    self.load(source, Constant { level, scale: raised, is_encrypted: is_secret })?,
                );
            }
            results.extend(recorder.side_by_side(outputs(), |(_, _, giants)| {
                let each = made.by_ref().take(giants.len()).map(|(spun, sum)| {
                    match biases.get(&(sum.leader, sum.giant)) {
                        Some(bias) => {
                            Ok((recorder.add_spun(spun, packs(&[bias], is_secret))?, sum.giant))
                        }
                        None => Ok((spun, sum.giant)),
                    }
                });
                let total = recorder.switch_spun(each.collect::<Result<_>>()?)?.with_scale(scale);
                wiring.folds().iter().try_fold(total, |x, steps| recorder.rotation_sum(&x, steps))
            })?);
        }
        Ok(results)
    }
}

fn packs<'a>(handles: &'a [&'a Handle], is_encrypted: bool) -> Packs<'a, Recorder> {
    if is_encrypted { Packs::Encrypted(handles) } else { Packs::Public(handles) }
}

/// The terms of the first output of each skewed block, in order.
fn by_leader(wiring: &dyn Wiring, split: Split, output: &Layout) -> Vec<(usize, Giants)> {
    let leaders = (0..output.ciphertexts()).step_by(output.skew);
    let mut leaders: Vec<_> = leaders.map(|leader| (leader, Giants::new())).collect();
    for diagonal in wiring.diagonals() {
        let (baby, giant) = split.apply(diagonal.distance);
        let terms = leaders[diagonal.output / output.skew].1.entry(giant).or_default();
        terms.push((diagonal.input, (Some(diagonal.pattern), baby)));
    }
    for (_, giants) in leaders.iter_mut().filter(|(_, giants)| giants.is_empty()) {
        giants.insert(0, vec![(0, (None, 0))]);
    }
    leaders
}

/// The first ciphertext whose bias is the same as this one's.
fn first_alike(layout: &Layout, ciphertext: usize, varies: Varies) -> usize {
    // The later parts of an axis may hold one line or column fewer.
    let first = |axis: Interleaving, part: usize| {
        Some(axis.length % axis.parts).filter(|&short| part >= short).unwrap_or(0)
    };
    let [lines, columns] = layout.plane_parts(ciphertext);
    match varies {
        Varies::ByElement => ciphertext,
        _ => layout.ciphertext(
            first(layout.lines, lines),
            first(layout.columns, columns),
            ciphertext % layout.parts,
        ),
    }
}

/// The index of `item` in `list`, to which it is added if it is new.
fn index_of<T: Copy + Eq + std::hash::Hash>(
    item: T,
    list: &mut Vec<T>,
    known: &mut HashMap<T, u32>,
) -> u32 {
    *known.entry(item).or_insert_with(|| {
        list.push(item);
        list.len() as u32 - 1
    })
}

impl Layer<'_> {
    fn products(&mut self, sums: &[Sum<'_>]) -> Result<Vec<Spun>> {
        let recorder = &self.lowering.recorder;
        let (mut names, mut numbers) = (Vec::new(), HashMap::new());
        let fitting = BYTES_A_PASS / recorder.chain().resident_bytes(self.pack.level);
        let packs_a_pass =
            fitting.min(8 * sums.len()).clamp(*PACKS_A_PASS.start(), *PACKS_A_PASS.end());
        // By pass and by sum.
        let mut passes: BTreeMap<usize, BTreeMap<usize, Vec<Term>>> = BTreeMap::new();
        for (index, sum) in sums.iter().enumerate() {
            for &(from, name) in sum.terms {
                let number = index_of(name, &mut names, &mut numbers) as usize;
                let term =
                    ((self.input.turned(from, sum.spin), name.1), (number % packs_a_pass) as u32);
                passes
                    .entry(number / packs_a_pass)
                    .or_default()
                    .entry(index)
                    .or_default()
                    .push(term);
            }
        }
        let mut results: Vec<Option<Spun>> = sums.iter().map(|_| None).collect();
        for (pass, names) in passes.into_values().zip(names.chunks(packs_a_pass)) {
            let (mut rotations, mut known) = (Vec::new(), HashMap::new());
            let each = pass.iter().map(|(&index, terms)| SpunTerms {
                spin: (sums[index].spin * self.lowering.design.batch.spin()) as isize,
                terms: terms
                    .iter()
                    .map(|&(from, pack)| (index_of(from, &mut rotations, &mut known), pack))
                    .collect(),
            });
            let terms: Vec<SpunTerms> = each.collect();
            self.rotate(rotations.iter().map(|(input, _)| *input).collect())?;
            self.load(names)?;
            let inputs: Vec<_> = rotations.iter().map(|rotation| &self.rotated[rotation]).collect();
            let handles: Vec<_> = names.iter().map(|name| &self.packs[name]).collect();
            let carried = pass.keys().map(|&index| results[index].take()).collect();
            let made = recorder.spun_sums(
                &inputs,
                packs(&handles, self.pack.is_encrypted),
                &terms.iter().collect::<Vec<_>>(),
                carried,
            )?;
            pass.keys().zip(made).for_each(|(&index, sum)| results[index] = Some(sum));
        }
        Ok(results.into_iter().flatten().collect())
    }

    /// All baby steps of an input are taken together, since they share half of their work.
    fn rotate(&mut self, inputs: BTreeSet<usize>) -> Result<()> {
        let recorder = &self.lowering.recorder;
        let each = recorder.side_by_side(inputs, |input| {
            let steps: Vec<isize> = std::mem::take(&mut self.babies[input]).into_iter().collect();
            let rotated = match steps[..] {
                [] => Vec::new(),
                [0] => vec![self.inputs[input].clone()],
                _ => recorder.rotations(&self.inputs[input], &steps)?,
            };
            self.rotated.extend(steps.into_iter().map(|baby| (input, baby)).zip(rotated));
            Ok(())
        });
        each.map(drop)
    }

    fn load(&mut self, names: &[PackName]) -> Result<()> {
        let (lowering, step, pack) = (self.lowering, self.step, self.pack);
        let new: Vec<PackName> =
            names.iter().copied().filter(|name| !self.packs.contains_key(name)).collect();
        let loaded = lowering.recorder.side_by_side(&new, |&(pattern, baby)| {
            lowering.load(Source::Pack { step, pattern, baby }, pack)
        })?;
        self.packs.extend(new.into_iter().zip(loaded));
        Ok(())
    }
}
