//! Multiply-accumulate with one reduction at the end: the loop behind ciphertext products, key
//! switching and base conversion, written once over the lanes of any instruction set.

use super::lanes::{LINE_WORDS, Lanes};
use super::prefetch::prefetch;

/// What to add up, for one, two or three outputs.
#[derive(Clone, Copy, Default)]
pub(crate) struct Terms<'a> {
    /// Groups of factors, one more in a group than there are outputs:
    /// `[a, b]` gives `ab`; `[x, a, b]` gives `(xa, xb)`; `[a, b, c, d]` gives `(ac, ad + bc, bd)`.
    pub products: &'a [&'a [u64]],
    /// For the first output: words modulo any prime, each times one word modulo this prime.
    pub scaled: &'a [(&'a [u64], u64)],
    /// For each output, words to add as they are.
    pub addends: [&'a [&'a [u64]]; 3],
    /// Whether the outputs' own words are added too.
    pub accumulate: bool,
}

/// The coefficients of a base conversion: words modulo any prime, each times a word modulo this.
pub(crate) struct Combination<'a> {
    pub sources: &'a [(&'a [u64], u64)],
    /// One more, whose words are at most 16 in magnitude if they are centred.
    pub small: Option<(&'a [u64], u64)>,
}

/// How far ahead the factors are fetched. There are too many streams for the hardware to follow.
const PREFETCH_WORDS: usize = 48;
/// The most factors that one pass reads side by side. More, and the memory system loses track.
const STREAMS_A_PASS: usize = 16;
/// Products of ciphertexts go a stretch at a time and share their factors, so a pass takes more.
const PRODUCTS_A_PASS: usize = 12;
/// The most addends of an output in one pass.
const ADDENDS_A_PASS: usize = 3;
/// Words of a larger prime make large quotients, which doubles round only below 2^51.
const SCALED_A_PASS: usize = 14;

#[inline(always)]
pub(super) fn sum<L: Lanes>(
    lanes: L,
    outputs: &mut [&mut [u64]],
    terms: &Terms<'_>,
    offset: usize,
) {
    let length = outputs[0].len();
    let operands = terms.products.iter().chain(terms.addends.into_iter().flatten());
    let mut operands = operands.chain(terms.scaled.iter().map(|(words, _)| words));
    assert!(length.is_multiple_of(4 * L::WIDTH) && outputs.iter().all(|o| o.len() == length));
    assert!(operands.all(|words| words.len() >= offset + length));

    let arity = outputs.len() + 1;
    let mut rest = *terms;
    loop {
        let addends = rest.addends.each_mut().map(|list| take(list, ADDENDS_A_PASS));
        let mut room = lanes.capacity();
        let scaled = take(&mut rest.scaled, room.min(SCALED_A_PASS));
        room -= scaled.len();
        // The middle output of a ciphertext product takes two products from each group.
        let groups = match arity {
            4 => (room / 2).min(PRODUCTS_A_PASS),
            _ => room.min(STREAMS_A_PASS / arity),
        };
        let products = take(&mut rest.products, groups * arity);
        let part = Terms { products, scaled, addends, accumulate: rest.accumulate };
        // SAFETY: the assertions above cover every operand and every unrolled step.
        unsafe {
            match outputs {
                [a] => pass::<L, 1, 4>(lanes, [a], &part, offset),
                [a, b] => pass::<L, 2, 2>(lanes, [a, b], &part, offset),
                [a, b, c] => pass::<L, 3, 1>(lanes, [a, b, c], &part, offset),
                _ => unreachable!("a sum has one to three outputs"),
            }
        }
        rest.accumulate = true;
        if rest.products.len() + rest.scaled.len() == 0 && rest.addends.iter().all(|a| a.is_empty())
        {
            return;
        }
    }
}

#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "constant ranges unroll into registers")]
pub(super) fn combine<L: Lanes>(
    lanes: L,
    output: &mut [u64],
    terms: &Combination<'_>,
    offset: usize,
) {
    const UNROLL: usize = 4;
    let (length, output) = (output.len(), output.as_mut_ptr());
    assert!(length.is_multiple_of(UNROLL * L::WIDTH) && !terms.sources.is_empty());
    assert!(terms.sources.iter().chain(&terms.small).all(|term| term.0.len() >= offset + length));
    for (pass, sources) in terms.sources.chunks(SCALED_A_PASS).enumerate() {
        for start in (0..length / (UNROLL * L::WIDTH)).map(|step| step * UNROLL * L::WIDTH) {
            let at = |words: &[u64], k| words.as_ptr().wrapping_add(offset + start + k * L::WIDTH);
            let mut sums = [lanes.zero(); UNROLL];
            // SAFETY: the assertions above cover every operand and every unrolled step.
            unsafe {
                if pass > 0 {
                    for k in 0..UNROLL {
                        sums[k] = lanes.add(sums[k], lanes.load(output.add(start + k * L::WIDTH)));
                    }
                } else if let Some((words, constant)) = terms.small {
                    for k in 0..UNROLL {
                        sums[k] =
                            lanes.small_product(lanes.load(at(words, k)), lanes.splat(constant));
                    }
                }
                for &(words, constant) in sources {
                    for k in 0..UNROLL {
                        let words = lanes.load(at(words, k));
                        sums[k] = lanes.multiply_add(sums[k], words, lanes.splat(constant));
                    }
                }
                for k in 0..UNROLL {
                    lanes.store(output.add(start + k * L::WIDTH), lanes.reduce_loosely(sums[k]));
                }
            }
        }
    }
}

fn take<'a, T>(list: &mut &'a [T], most: usize) -> &'a [T] {
    let (taken, rest) = list.split_at(most.min(list.len()));
    *list = rest;
    taken
}

/// Works on `UNROLL` vectors at a time, so that their sums hide each other's latency.
///
/// # Safety
/// The outputs are equally long, by a multiple of `UNROLL` vectors, and every operand is as long
/// beyond `offset`.
#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "constant ranges unroll into registers")]
unsafe fn pass<L: Lanes, const OUTPUTS: usize, const UNROLL: usize>(
    lanes: L,
    outputs: [&mut [u64]; OUTPUTS],
    terms: &Terms<'_>,
    offset: usize,
) {
    let length = outputs[0].len();
    let outputs = outputs.map(<[u64]>::as_mut_ptr);
    let has_products = terms.products.len() + terms.scaled.len() > 0;
    for start in (0..length).step_by(UNROLL * L::WIDTH) {
        macro_rules! load {
            ($words:expr, $step:expr) => {
                // SAFETY: by this function's contract.
                unsafe { lanes.load($words.as_ptr().add(offset + start + $step * L::WIDTH)) }
            };
        }
        macro_rules! prefetch {
            ($words:expr) => {
                for line in 0..(UNROLL * L::WIDTH).div_ceil(LINE_WORDS) {
                    let ahead = offset + start + PREFETCH_WORDS + line * LINE_WORDS;
                    prefetch::<true>($words.as_ptr().wrapping_add(ahead));
                }
            };
        }
        let mut sums = [[lanes.zero(); OUTPUTS]; UNROLL];
        // The middle output's two products would otherwise wait for each other.
        let mut crossed = [lanes.zero(); UNROLL];
        for group in terms.products.chunks_exact(OUTPUTS + 1) {
            for factor in group {
                prefetch!(factor);
            }
            for step in 0..UNROLL {
                let (sum, first) = (&mut sums[step], load!(group[0], step));
                if OUTPUTS == 3 {
                    let second = load!(group[1], step);
                    let (third, fourth) = (load!(group[2], step), load!(group[3], step));
                    sum[1] = lanes.multiply_add(sum[1], first, fourth);
                    sum[0] = lanes.multiply_add(sum[0], first, third);
                    sum[2] = lanes.multiply_add(sum[2], second, fourth);
                    crossed[step] = lanes.multiply_add(crossed[step], second, third);
                } else {
                    for output in 0..OUTPUTS {
                        let factor = load!(group[output + 1], step);
                        sum[output] = lanes.multiply_add(sum[output], first, factor);
                    }
                }
            }
        }
        if OUTPUTS == 3 {
            for step in 0..UNROLL {
                sums[step][1] = lanes.joined(sums[step][1], crossed[step]);
            }
        }
        for (words, constant) in terms.scaled {
            prefetch!(words);
            let constant = lanes.splat(*constant);
            for step in 0..UNROLL {
                sums[step][0] = lanes.multiply_add(sums[step][0], load!(words, step), constant);
            }
        }
        for output in 0..OUTPUTS {
            for words in terms.addends[output] {
                for step in 0..UNROLL {
                    sums[step][output] = lanes.add(sums[step][output], load!(words, step));
                }
            }
        }
        macro_rules! for_each_sum {
            (|$sum:ident, $to:ident| $body:expr) => {
                for step in 0..UNROLL {
                    for output in 0..OUTPUTS {
                        let $sum = &mut sums[step][output];
                        // SAFETY: by this function's contract.
                        unsafe {
                            let $to = outputs[output].add(start + step * L::WIDTH);
                            $body
                        }
                    }
                }
            };
        }
        if terms.accumulate {
            for_each_sum!(|sum, to| *sum = lanes.add(*sum, lanes.load(to)));
        }
        if has_products {
            for_each_sum!(|sum, to| lanes.store(to, lanes.reduce(*sum)));
        } else {
            for_each_sum!(|sum, to| lanes.store(to, lanes.reduce_addends(*sum)));
        }
    }
}
