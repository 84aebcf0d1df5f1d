//! The streams on NATS: a full store, changed settings, and two installations on one server.

use std::{fs, time::Duration};

use async_nats::jetstream::{self, Context, stream::Config};
use tallygate::{
    dev::{Nats, Port},
    projections,
    store::log,
};

use crate::support::{Metrics, Service, eventually};

async fn jetstream(service: &Service) -> Context {
    jetstream::new(async_nats::connect(service.nats.url()).await.unwrap())
}

async fn config(context: &Context, name: &str) -> Config {
    eventually(name, async || context.get_stream(name).await.ok()).await.cached_info().config.clone()
}

async fn relay(service: &Service) -> projections::Status {
    projections::status(&service.app().store).await.unwrap().into_iter().find(|it| it.name == "nats").unwrap()
}

async fn stops(service: &Service) -> String {
    eventually("the relay to stop", async || relay(service).await.error).await
}

async fn catches_up(service: &Service) {
    service.login("ann@example.com", "a guess").await.is(401);
    eventually("the relay", async || Some(relay(service).await).filter(|it| it.lag == 0 && it.error.is_none())).await;
}

#[tokio::test]
async fn a_full_store_shows_as_stopped_until_a_lower_max_age_makes_room() {
    let mut service = Service::prepare(&[("metrics.listen", "127.0.0.1:0")]).await;
    let file = service.folder.path().join("nats/nats.conf");
    fs::write(&file, fs::read_to_string(&file).unwrap().replace("20GB", "6KB")).unwrap();
    service.nats.restart().unwrap();
    service.restart().await;
    for n in 0..24 {
        service.login(&format!("nobody{n}@example.com"), "a guess").await.is(401);
    }

    assert!(stops(&service).await.contains("lower nats.max_age"));
    Metrics::reach(service.nodes[0].metrics_address, r#"consumer_failing{consumer="nats"}"#, 1.0).await;
    assert!(service.cli(&["projections", "status"]).await.ok().contains("JetStream did not take position"));

    service.set("nats.max_age", "1s");
    service.restart().await;

    catches_up(&service).await;
    let stream = jetstream(&service).await.get_stream("TALLYGATE").await.unwrap();
    assert_eq!(stream.cached_info().state.last_sequence as i64, relay(&service).await.position);
}

#[tokio::test]
async fn a_second_installation_is_kept_out_of_the_stream_until_it_names_its_own() {
    let first = Service::start().await;
    catches_up(&first).await;
    let mut second = Service::with(&[("nats.url", &first.nats.url())]).await;
    second.user("bob@example.com").await;
    let context = jetstream(&first).await;

    assert!(
        stops(&second)
            .await
            .contains("belongs to another installation; give this one a name of its own in nats.stream")
    );
    second.set("nats.stream", "STAGING");
    second.restart().await;

    for (service, name, subjects) in [(&first, "TALLYGATE", "tallygate"), (&second, "STAGING", "staging")] {
        catches_up(service).await;
        let stream = context.get_stream(name).await.unwrap();
        assert_eq!(stream.cached_info().state.messages as i64, log::head(&service.db).await.unwrap());
        assert!(stream.get_last_raw_message_by_subject(&format!("{subjects}.events.LOGIN_FAILED")).await.is_ok());
    }
    assert_eq!(config(&context, "STAGING_CHECKPOINTS").await.subjects, ["staging.checkpoints"]);
}

#[tokio::test]
async fn a_stream_from_the_first_release_goes_to_the_installation_that_filled_it_and_keeps_what_was_set_by_hand() {
    let mut first = Service::start().await;
    catches_up(&first).await;
    first.nodes.remove(0).stop().await;
    let (context, year) = (jetstream(&first).await, Duration::from_secs(365 * 24 * 3600));
    let by_hand = Config {
        description: Some("Sign-ins".into()),
        max_age: year,
        max_bytes: 1 << 30,
        ..config(&context, "TALLYGATE").await
    };
    context.update_stream(by_hand).await.unwrap();

    let second = Service::with(&[("nats.url", &first.nats.url())]).await;
    assert!(stops(&second).await.contains("belongs to another installation"));
    first.restart().await;
    catches_up(&first).await;

    let kept = config(&context, "TALLYGATE").await;
    assert!(kept.description.unwrap().starts_with("Sign-ins replicas=1 max_age=30d installation="));
    assert_eq!((kept.max_age, kept.max_bytes), (year, 1 << 30));
    first.set("nats.max_age", "0s");
    first.restart().await;
    catches_up(&first).await;
    let changed = config(&context, "TALLYGATE").await;
    assert_eq!((changed.max_age, changed.max_bytes), (Duration::ZERO, 1 << 30));
}

#[tokio::test]
async fn a_server_without_jetstream_shows_as_stopped() {
    let mut service = Service::prepare(&[]).await;
    fs::write(service.folder.path().join("nats/nats.conf"), "").unwrap();
    service.nats.restart().unwrap();
    service.restart().await;
    let cause = stops(&service).await;
    assert!(cause.contains("JetStream"), "{cause}");
}

#[tokio::test]
async fn more_replicas_are_applied_to_both_streams() {
    let (mut service, ports) = (Service::prepare(&[]).await, [(); 3].map(|()| Port::claim().unwrap()));
    let member = |index| Nats::start_member(&service.folder.path().join(format!("member-{index}")), index, &ports);
    let [first, _second, _third] = [0, 1, 2].map(|index| member(index).unwrap());
    service.nats = first;
    service.set("nats.url", &service.nats.url());
    service.restart().await;
    catches_up(&service).await;
    let context = jetstream(&service).await;
    assert_eq!(config(&context, "TALLYGATE_CHECKPOINTS").await.num_replicas, 1);

    service.set("nats.replicas", "3");
    service.restart().await;

    for name in ["TALLYGATE", "TALLYGATE_CHECKPOINTS"] {
        eventually(name, async || (config(&context, name).await.num_replicas == 3).then_some(())).await;
    }
    catches_up(&service).await;
}
