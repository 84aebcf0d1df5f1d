//! Paging and the filters of the audit, as callers write them.

use std::{net::IpAddr, str::FromStr};

use ipnet::IpNet;
use serde::Deserialize;
use utoipa::IntoParams;

use crate::{
    domain::{Email, Event, OrganizationId, Refusal, SessionId, Time, UserId},
    projections::{Filter, Page},
};

#[derive(Debug, Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// 100 unless given.
    #[param(minimum = 1, maximum = 1000)]
    pub limit: Option<i64>,
    /// The `next` of the page before.
    pub after: Option<String>,
}

impl Paging {
    pub fn page<C: From<T>, T: FromStr>(&self) -> Result<Page<C>, Refusal> {
        let limit = match self.limit.unwrap_or(100) {
            limit @ 1..=1000 => limit as u16,
            _ => return Err(Refusal::invalid("limit", "must be 1 to 1000")),
        };
        let after = self.after.as_deref().map(|text| text.parse::<T>().map(C::from)).transpose();
        Ok(Page {
            limit,
            after: after.map_err(|_| Refusal::invalid("after", "must be the `next` of an earlier page"))?,
        })
    }
}

#[derive(Clone, Debug, Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Filters {
    /// One type of event, or several with commas between.
    #[serde(rename = "type")]
    pub event_type: Option<String>,
    pub user_id: Option<UserId>,
    pub email: Option<String>,
    pub session_id: Option<SessionId>,
    pub organization_id: Option<OrganizationId>,
    /// An address or a network.
    pub ip: Option<String>,
    /// From this time on.
    pub from: Option<String>,
    /// Before this time.
    pub to: Option<String>,
}

impl Filters {
    pub fn parse(&self) -> Result<Filter, Refusal> {
        let types: Vec<String> =
            self.event_type.iter().flat_map(|list| list.split(',')).map(|name| name.trim().to_uppercase()).collect();
        if let Some(unknown) = types.iter().find(|name| !Event::types().contains(name.as_str())) {
            return Err(Refusal::invalid("type", format!("`{unknown}` is not a type of event")));
        }
        let (from, to) = (time("from", self.from.as_deref())?, time("to", self.to.as_deref())?);
        if from.zip(to).is_some_and(|(from, to)| from > to) {
            return Err(Refusal::invalid("from", "is later than `to`"));
        }
        Ok(Filter {
            types,
            user_id: self.user_id,
            email: self.email.as_deref().map(Email::parse).transpose()?,
            session_id: self.session_id,
            organization_id: self.organization_id,
            ip: self.ip.as_deref().map(network).transpose()?,
            from,
            to,
        })
    }
}

fn network(text: &str) -> Result<IpNet, Refusal> {
    let text = text.trim();
    let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(|ip| ip.to_canonical().into()));
    network.map_err(|_| Refusal::invalid("ip", format!("`{text}` is not an IP address or network")))
}

fn time(field: &str, text: Option<&str>) -> Result<Option<Time>, Refusal> {
    let parse = |text: &str| chrono::DateTime::parse_from_rfc3339(text).map(|time| time.to_utc());
    text.map(parse).transpose().map_err(|_| Refusal::invalid(field, "must be a time such as 2026-03-01T12:00:00Z"))
}
