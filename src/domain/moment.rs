//! Times as people type them. Whatever could mean two different moments is refused, never guessed.

use chrono::{Datelike, FixedOffset, NaiveDate, NaiveTime, TimeDelta};

use super::{Refusal, Span, Time};

const LONGEST: usize = 64;
const UNREADABLE: &str = "is not a time such as 2026-03-01, 2026-03-01 14:30, 2026-03-01T14:30:00+02:00 or 24h";

/// A moment, or a whole day that begins at it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Moment {
    pub start: Time,
    whole_day: bool,
    /// It was written with no offset, so a caller who names a time zone means it there.
    pub local: bool,
}

impl Moment {
    /// `field` is what the error calls the value. A time with no offset is in UTC.
    pub fn parse(field: &str, text: &str, now: Time) -> Result<Self, Refusal> {
        let text = text.trim();
        if text.len() > LONGEST {
            return Err(Refusal::invalid(field, UNREADABLE));
        }
        let moment = read(text, now).and_then(|moment| match moment.start.year() {
            1900..=9998 => Ok(moment),
            _ => Err("is outside the years 1900 to 9998"),
        });
        moment.map_err(|problem| Refusal::invalid(field, format!("`{}` {problem}", text.escape_debug())))
    }

    /// Where a range that runs to this moment stops: "to the 3rd" includes the 3rd.
    pub fn end(self) -> Time {
        self.start + TimeDelta::days(self.whole_day.into())
    }

    /// The moment that a question about the past asks for, which is now unless one is given.
    pub fn past(field: &str, text: Option<&str>, now: Time) -> Result<Time, Refusal> {
        text.map_or(Ok(now), |text| Ok(Self::parse(field, text, now)?.start))
    }
}

fn read(text: &str, now: Time) -> Result<Moment, &'static str> {
    let day = |date: NaiveDate| Moment { start: date.and_time(NaiveTime::MIN).and_utc(), whole_day: true, local: true };
    match text.to_lowercase().as_str() {
        "now" => return Ok(Moment { start: now, whole_day: false, local: false }),
        "today" => return Ok(Moment { local: false, ..day(now.date_naive()) }),
        "yesterday" => return Ok(Moment { local: false, ..day((now - Span::days(1)).date_naive()) }),
        "" => return Err(UNREADABLE),
        _ if text.bytes().all(|byte| byte.is_ascii_digit()) => {
            return Err("is ambiguous: give a unit, as in 24h, or a date, as in 2026-03-01");
        }
        _ => {}
    }
    if let Ok(span) = text.strip_prefix('-').or(text.strip_suffix("ago")).unwrap_or(text).parse::<Span>() {
        return Ok(Moment { start: now - span, whole_day: false, local: false });
    }
    let text = text.to_uppercase();
    let (date, rest) = text.split_once(['T', ' ']).unwrap_or((&text, ""));
    let date = calendar_date(date)?;
    let rest = rest.trim_start();
    if rest.is_empty() {
        return Ok(day(date));
    }
    let (clock, zone) = rest.split_at(rest.find(|c: char| !matches!(c, '0'..='9' | ':' | '.')).unwrap_or(rest.len()));
    let time = ["%H:%M:%S%.f", "%H:%M"].iter().find_map(|form| NaiveTime::parse_from_str(clock, form).ok());
    let local = date.and_time(time.ok_or("has no valid time of day, such as 14:30 or 14:30:05")?);
    let start = local.and_local_timezone(offset(zone)?).single().ok_or(UNREADABLE)?.to_utc();
    Ok(Moment { start, whole_day: false, local: zone.trim().is_empty() })
}

fn calendar_date(text: &str) -> Result<NaiveDate, &'static str> {
    let parts: Vec<&str> = text.split(['-', '/', '.']).collect();
    let numbers: Result<Vec<u16>, _> = parts.iter().map(|part| part.parse()).collect();
    let Ok(&[year, month, day]) = numbers.as_deref() else { return Err(UNREADABLE) };
    if parts[0].len() != 4 {
        return Err("is ambiguous: write the year first, then the month and the day, as in 2026-03-01");
    }
    NaiveDate::from_ymd_opt(year.into(), month.into(), day.into()).ok_or("is not a day of the calendar")
}

fn offset(zone: &str) -> Result<FixedOffset, &'static str> {
    let zone = zone.trim();
    let zone = ["UTC", "GMT", "Z"].iter().find_map(|name| zone.strip_prefix(name)).unwrap_or(zone).trim_start();
    if matches!(zone, "AM" | "PM") {
        return Err("must use the 24-hour clock, as in 14:30");
    }
    if zone.starts_with(char::is_alphabetic) {
        return Err("is ambiguous: give the time zone as an offset, such as +02:00, or as Z");
    }
    // A `+` that was not escaped in a URL arrives as a space, so no sign means east.
    let (sign, digits) = zone.strip_prefix('-').map_or((1, zone.strip_prefix('+').unwrap_or(zone)), |rest| (-1, rest));
    let parts = match (digits.split_once(':'), digits.len()) {
        (Some(parts), _) => Some(parts),
        (None, 0) if zone.is_empty() => Some(("0", "0")),
        (None, 4) => digits.split_at_checked(2),
        (None, _) => Some((digits, "0")),
    };
    let seconds = parts.and_then(|(hours, minutes)| match (hours.parse::<u8>().ok()?, minutes.parse::<u8>().ok()?) {
        (hours, minutes @ 0..60) => Some(i32::from(hours) * 3600 + i32::from(minutes) * 60),
        _ => None,
    });
    seconds.and_then(|seconds| FixedOffset::east_opt(sign * seconds)).ok_or("has no valid offset, such as +02:00")
}
