//! `X-Forwarded-For`.

use std::net::IpAddr;

use ipnet::IpNet;
use proptest::{collection::vec, prelude::*};
use tallygate::client::client_ip;

use super::{damaged, fuzz, within};

const PROXY: [u8; 4] = [10, 0, 0, 1];

fn client(peer: IpAddr, header: &[u8]) -> IpAddr {
    let trusted: [IpNet; 1] = ["10.0.0.0/8".parse().unwrap()];
    within(0, || client_ip(peer, header.split(|byte| *byte == b'\n'), &trusted))
}

fn spelled(ip: IpAddr, how: u8) -> String {
    match (ip, how % 4) {
        (_, 0) => ip.to_string(),
        (_, 1) => std::net::SocketAddr::new(ip, how.into()).to_string(),
        (IpAddr::V4(ip), 2) => format!("::FFFF:{ip}"),
        (IpAddr::V4(ip), _) => format!("[{}]:443", ip.to_ipv6_mapped()),
        (IpAddr::V6(ip), _) => format!("[{ip}]"),
    }
}

#[test]
fn nothing_that_a_client_sends_changes_the_address_that_its_proxy_reported() {
    let samples = vec!["203.0.113.7:51008, [2001:db8::1]:443\n10.0.0.6,::ffff:10.0.0.9".into()];
    let forged = damaged(samples, &["[", "]", "%1", "::", "10.0.0.2", "unknown"]);
    let stranger = any::<IpAddr>().prop_map(|ip| ip.to_canonical());
    let stranger = stranger.prop_filter("trusted", |ip| !ip.to_string().starts_with("10."));
    let hops = vec((any::<[u8; 3]>(), any::<u8>(), "[ \t]?[,\n][ \t]?"), 0..4);
    fuzz(1000, (forged, stranger, any::<u8>(), hops), |(forged, stranger, how, hops)| {
        let mut header = [&forged.0, &b","[..], spelled(stranger, how).as_bytes()].concat();
        for ([a, b, c], how, gap) in hops {
            header.extend((gap + &spelled([10, a, b, c].into(), how)).bytes());
        }
        assert_eq!(client(PROXY.into(), &header), stranger);
        assert_eq!(client(stranger, &forged.0), stranger);
        let anyone = client(PROXY.into(), &forged.0);
        assert_eq!(anyone, anyone.to_canonical());
    });
}
