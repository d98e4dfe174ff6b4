//! Spun products on both back ends against their definition.

use super::{distance, random_slots};
use crate::{
    Chain, Context, Error, EvaluationKey, Evaluator, Leveled, Packs, Parameters, Plain, Result,
    SecretKey, Simd, Spinning, SpunTerms,
};

const SLOTS: usize = 8192;
const ROW: isize = 256;
const LEVEL: usize = 1;

/// The sums of one result, each with its giant step.
struct Case {
    sums: Vec<(SpunTerms, isize)>,
    public_packs: bool,
    public_bias: bool,
}

fn cases() -> Vec<Case> {
    let shapes: [&[(isize, isize)]; 7] = [
        &[(0, 0)],
        &[(3 * ROW, 0)],
        &[(0, 7), (0, 0), (0, 7)],
        &[(-ROW, 7), (0, 7), (3 * ROW, 7), (3 * ROW, 0), (0, -2)],
        &[(ROW, 0), (2 * ROW, 0), (3 * ROW, 0), (31 * ROW, 0), (0, 0), (33 * ROW, 0)],
        &[(1, 0), (-4099, 7 + SLOTS as isize)],
        &[(4096, 0), (4096, 0), (0, 0), (4096, 0), (0, 0)],
    ];
    let kinds = [(false, false), (false, true), (true, false), (true, true)];
    let each = shapes.iter().flat_map(|shape| {
        kinds.map(|(public_packs, public_bias)| {
            let sums = shape.iter().zip(0..).map(|(&(spin, steps), k)| {
                let terms = (0..3 + k % 3).map(|j| (j % 3, (j + k) % 4)).collect();
                (SpunTerms { spin, terms }, steps)
            });
            Case { sums: sums.collect(), public_packs, public_bias }
        })
    });
    each.collect()
}

/// Three inputs, four packs and a bias.
fn operands() -> Vec<Vec<f64>> {
    (0..8).map(|seed| random_slots(seed, SLOTS)).collect()
}

fn expected(case: &Case) -> Vec<f64> {
    let values = operands();
    let at = |index: u32, slot: isize| values[index as usize][slot as usize % SLOTS];
    let sum_at = |sum: &SpunTerms, slot: isize| {
        let products =
            sum.terms.iter().map(|term| at(term.0, slot) * at(3 + term.1, slot + sum.spin));
        2.0 * products.sum::<f64>() + at(7, slot + sum.spin)
    };
    let total = |slot| case.sums.iter().map(|(sum, steps)| sum_at(sum, slot + steps)).sum();
    (0..SLOTS as isize).map(total).collect()
}

/// Every sum is computed twice, the second time carried and one level lower.
fn circuit<B: Spinning>(
    backend: &B,
    encrypt: impl Fn(&[f64], f64) -> B::Ciphertext,
) -> Result<Vec<B::Ciphertext>> {
    let (values, scale) = (operands(), backend.chain().scale());
    let scales = (0..8).map(|index| if index == 7 { scale * scale } else { scale });
    let encrypted: Vec<_> = values.iter().zip(scales.clone()).map(|(x, s)| encrypt(x, s)).collect();
    let masks = values.iter().zip(scales).map(|(x, scale)| backend.mask(x, LEVEL + 1, scale));
    let masks: Vec<_> = masks.collect::<Result<_>>()?;
    let (encrypted, masks): (Vec<_>, Vec<_>) = (encrypted.iter().collect(), masks.iter().collect());
    let packs = |range: std::ops::Range<usize>, is_public| match is_public {
        true => Packs::Public(&masks[range]),
        false => Packs::Encrypted(&encrypted[range]),
    };
    let lowered = encrypted[0].lowered(LEVEL);
    let results = cases().into_iter().map(|case| {
        let sums: Vec<_> = case.sums.iter().map(|(sum, _)| sum).collect();
        let first =
            backend.spun_sums(&encrypted[..3], packs(3..7, case.public_packs), &sums, vec![])?;
        let biased = first
            .into_iter()
            .map(|sum| backend.add_spun(sum, packs(7..8, case.public_bias)).map(Some));
        let inputs = [&lowered, encrypted[1], encrypted[2]];
        let second = backend.spun_sums(
            &inputs,
            packs(3..7, case.public_packs),
            &sums,
            biased.collect::<Result<_>>()?,
        )?;
        backend.switch_spun(second.into_iter().zip(case.sums.iter().map(|sum| sum.1)).collect())
    });
    results.collect()
}

fn chain() -> Chain {
    Chain::new(SLOTS, LEVEL + 1, 36, 8).unwrap()
}

fn on_plain(plain: &Plain) -> Vec<crate::Slots> {
    let encrypt =
        |x: &[f64], scale| plain.encrypt_at(x, LEVEL + 1, scale, Plain::FRESH_NOISE).unwrap();
    circuit(plain, encrypt).unwrap()
}

#[test]
fn spun_sums_match_their_definition_and_their_estimated_noise() {
    let dry = Plain::dry(chain());
    on_plain(&dry);
    let (exact, noisy) = (on_plain(&Plain::new(chain())), on_plain(&Plain::noisy(chain())));
    for (case, exact) in cases().iter().zip(&exact) {
        assert!(distance(exact.values(), &expected(case)) < 1e-12);
    }
    let parameters = Parameters::new(chain(), &dry.usage()).unwrap();
    for simd in Simd::available() {
        let context = Context::with_simd(parameters.clone(), simd).unwrap();
        let secret = SecretKey::generate(&context);
        let keys = (0..parameters.key_count()).map(|index| {
            let bytes = secret.evaluation_key(index)?.to_bytes(&context)?;
            EvaluationKey::from_bytes(&context, index, &bytes)
        });
        let evaluator = Evaluator::new(&context, keys.collect::<Result<_>>().unwrap()).unwrap();
        assert!(secret.evaluation_key(parameters.key_count()).is_err());
        let public = secret.public_key();
        let encrypt = |x: &[f64], scale| public.encrypt_at(x, LEVEL + 1, scale).unwrap();
        for (index, result) in circuit(&evaluator, encrypt).unwrap().iter().enumerate() {
            let exact = &exact[index];
            assert_eq!((result.level(), result.scale()), (exact.level(), exact.scale()));
            let error = distance(&secret.decrypt(result).unwrap(), exact.values());
            let estimate = distance(noisy[index].values(), exact.values());
            let case = format!("case {index} on {simd:?}: {error:e} for {estimate:e}");
            assert!(error < 1e-4 && (0.6..1.5).contains(&(error / estimate)), "{case}");
        }
    }
}

#[test]
fn keys_grow_with_the_spins_plus_the_giant_steps() {
    let dry = Plain::dry(chain());
    let x = dry.encrypt(&[]).unwrap();
    let grid = || (1..=5).flat_map(|spin| (1..=4).map(move |steps| (spin * ROW, steps)));
    let sums: Vec<_> = grid().map(|(spin, _)| SpunTerms { spin, terms: vec![(0, 0)] }).collect();
    let sums =
        dry.spun_sums(&[&x], Packs::Encrypted(&[&x]), &sums.iter().collect::<Vec<_>>(), vec![]);
    dry.switch_spun(sums.unwrap().into_iter().zip(grid().map(|pair| pair.1)).collect()).unwrap();
    assert_eq!(Parameters::new(chain(), &dry.usage()).unwrap().key_count(), 2 * 5 + 4);
}

#[test]
fn misused_spins_are_errors() {
    let dry = Plain::dry(chain());
    let x = dry.encrypt(&[]).unwrap();
    let sum = |spin, terms: &[(u32, u32)], carried| {
        let terms = SpunTerms { spin, terms: terms.to_vec() };
        dry.spun_sums(&[&x], Packs::Encrypted(&[&x]), &[&terms], carried).map(|mut all| all.pop())
    };
    let good = || sum(1, &[(0, 0)], vec![]).unwrap();
    for result in [
        sum(1, &[], vec![]),
        sum(1, &[(1, 0)], vec![]),
        sum(1, &[(0, 1)], vec![]),
        sum(2, &[(0, 0)], vec![good()]),
        sum(1, &[(0, 0)], vec![good(), None]),
    ] {
        assert!(matches!(result, Err(Error::Operand(_))));
    }
    let biased = dry.add_spun(good().unwrap(), Packs::Encrypted(&[&x]));
    assert!(matches!(biased, Err(Error::ScaleMismatch(..))));
    assert!(matches!(dry.switch_spun(vec![]), Err(Error::Operand(_))));
}
