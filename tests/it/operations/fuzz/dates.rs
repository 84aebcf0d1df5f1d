//! Times and durations, as typed into filters and settings, and as found in imports.

use chrono::{DateTime, Datelike, FixedOffset, SecondsFormat};
use proptest::{collection::vec, prelude::*};
use tallygate::domain::{Moment, Span, Time};

use super::{
    damaged, fuzz,
    imports::{NOW, read},
    within,
};

const SAMPLES: &str = "2024-01-31|2024-01-31T18:00:00.123+05:30|2024/1/31 18:00 UTC-0800|31.01.2024 23:59:60|24h ago|-7d|\
                       1h 30m 5s|yesterday|1/31/2024 6:00 PM|Wed, 31 Jan 2024 18:00:00 GMT|45322,75|1706724000000|20240131";
const WORDS: &[&str] =
    &["T", "Z", "/", "60", "24", "0000", "9999", "262143", "+23:59", "PM", "years", "ns", "ms", "ago", "inf"];

fn damaged_time() -> impl Strategy<Value = String> {
    damaged(SAMPLES.split('|').map(String::from).collect(), WORDS).prop_map(|bytes| bytes.text())
}

/// From 1974 to 2029, in any quarter-hour zone.
fn instant() -> impl Strategy<Value = DateTime<FixedOffset>> {
    (130_000_000..1_890_000_000i64, -48..=56).prop_map(|(seconds, quarters)| {
        Time::from_timestamp(seconds, 0).unwrap().with_timezone(&FixedOffset::east_opt(quarters * 900).unwrap())
    })
}

fn imported(texts: &[String]) -> Vec<Option<Time>> {
    let row =
        |(n, text)| format!("{}\n", serde_json::json!({"email": format!("p{n}@example.com"), "created_at": text}));
    let records = read(texts.iter().enumerate().map(row).collect::<String>().as_bytes()).unwrap();
    records.into_iter().map(|record| record.account.ok()?.created_at).collect()
}

#[test]
fn every_spelling_of_an_instant_reads_as_that_instant() {
    fuzz(100, instant(), |time| {
        let spell = |forms: &[&str]| Vec::from_iter(forms.iter().map(|form| time.format(form).to_string()));
        let mut texts = spell(&["%FT%T%:z", "%F %T %z", "%Y/%-m/%-d %T%.3f%:z", "%Y.%m.%d %T%z"]);
        texts.push(time.to_utc().to_rfc3339_opts(SecondsFormat::Micros, true));
        for text in &texts {
            assert_eq!(Moment::parse("at", text, NOW).unwrap().start, time, "{text}");
        }
        texts.extend(spell(&["%s", "%s000", "%s000000", "%a, %d %b %Y %T %z", "%d.%m.%Y %T%:z", "%B %-d, %Y %r %z"]));
        for (text, found) in texts.iter().zip(imported(&texts)) {
            assert_eq!(found, Some(time.to_utc()), "{text}");
        }
    });
}

#[test]
fn a_typed_time_or_duration_is_refused_or_reads_back_the_same() {
    fuzz(3000, damaged_time(), |text| {
        match within(64 << 10, || Moment::parse("at", &text, NOW)) {
            Ok(moment) => {
                assert!(moment.start <= moment.end() && (1900..=9999).contains(&moment.end().year()));
                assert_eq!(Moment::parse("at", &moment.start.to_rfc3339(), NOW).unwrap().start, moment.start);
            }
            Err(refusal) => assert!(!refusal.to_string().contains(char::is_control)),
        }
        if let Ok(span) = text.parse::<Span>() {
            assert_eq!(span.to_string().parse(), Ok(span));
            assert_eq!(NOW + span - span, NOW);
        }
    });
}

#[test]
fn an_imported_time_is_refused_or_survives_our_own_export() {
    fuzz(40, vec(damaged_time(), 1..100), |texts| {
        let times: Vec<Time> = imported(&texts).into_iter().flatten().chain([NOW]).collect();
        let exported: Vec<String> = serde_json::from_value(serde_json::json!(times)).unwrap();
        assert_eq!(imported(&exported), Vec::from_iter(times.into_iter().map(Some)));
    });
}
