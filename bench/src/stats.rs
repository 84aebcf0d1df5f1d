//! Quantiles, and the rounds of one side.

use std::time::Duration;

/// One side's figure in one round, and the wrong replies that were left out of it.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub value: f64,
    pub wrong: u64,
}

impl From<f64> for Sample {
    fn from(value: f64) -> Self {
        Self { value, wrong: 0 }
    }
}

pub fn millis(span: Duration) -> f64 {
    span.as_secs_f64() * 1000.0
}

/// The least value that `share` of them do not exceed. Of none it is NaN, which reaches no goal.
pub fn quantile(values: &[f64], share: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let rank = (share * sorted.len() as f64).ceil() as usize;
    sorted.get(rank.saturating_sub(1)).copied().unwrap_or(f64::NAN)
}

pub fn median(values: &[f64]) -> f64 {
    let negated: Vec<f64> = values.iter().map(|value| -value).collect();
    f64::midpoint(quantile(values, 0.5), -quantile(&negated, 0.5))
}

/// The ranks between which the true median lies with 95% confidence, whatever the distribution.
pub fn median_bounds(values: &[f64]) -> [f64; 2] {
    let margin = (0.98 / (values.len() as f64).sqrt()).min(0.5);
    [0.5 - margin, 0.5 + margin].map(|share| quantile(values, share))
}

pub fn values(samples: &[Sample]) -> Vec<f64> {
    samples.iter().map(|sample| sample.value).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quantile_is_the_nearest_rank() {
        let values: Vec<f64> = (1..=200).rev().map(f64::from).collect();
        assert_eq!([0.0, 0.25, 0.99, 1.0].map(|share| quantile(&values, share)), [1.0, 50.0, 198.0, 200.0]);
        assert!(quantile(&[], 0.99).is_nan());
    }

    #[test]
    fn the_bounds_of_a_median_are_ranks_around_the_middle() {
        assert_eq!(median_bounds(&(1..=100).map(f64::from).collect::<Vec<_>>()), [41.0, 60.0]);
        assert_eq!(median_bounds(&[2.0, 1.0]), [1.0, 2.0]);
    }

    #[test]
    fn the_median_of_an_even_count_favours_neither_side() {
        assert_eq!(median(&[9.0, 1.0, 2.0]), 2.0);
        assert_eq!(median(&[9.0, 1.0, 2.0, 4.0]), 3.0);
    }
}
