//! Random histories, through the API: what is derived from the log must equal what the log says.

use std::fmt::Debug;

use proptest::{
    prelude::*,
    strategy::ValueTree,
    test_runner::{Config, RngAlgorithm, TestRng, TestRunner},
};
use serde_json::{Value, json};
use tallygate::{
    domain::{PlatformRole, Stream, address::Address, organization::Organization, session::Session, user::User},
    projections::{self, Projection},
    store::Store,
};

use crate::support::{Api, PASSWORD, Person, Reply, Service};

const PEOPLE: usize = 4;

#[derive(Clone, Copy, Debug)]
enum Step {
    Register,
    Login,
    Guess,
    Refresh,
    Logout,
    RevokeOthers,
    Reset,
    ChangePassword,
    Rename,
    MagicLink,
    Join(usize),
    Leave,
    Admin(&'static str),
    Erase,
    Wait(i64),
}

fn steps() -> impl Strategy<Value = Vec<(usize, Step)>> {
    let step = prop_oneof![
        4 => Just(Step::Register),
        8 => Just(Step::Login),
        6 => Just(Step::Guess),
        12 => Just(Step::Refresh),
        6 => prop::sample::select(&[
            Step::Logout, Step::RevokeOthers, Step::Reset, Step::ChangePassword, Step::Rename, Step::MagicLink, Step::Leave,
        ]),
        3 => (0..PEOPLE).prop_map(Step::Join),
        2 => prop::sample::select(&["disable", "enable", "enable", "unlock", "revoke-sessions"]).prop_map(Step::Admin),
        1 => Just(Step::Erase),
        2 => prop::sample::select(&[1, 31, 120, 1000, 8 * 86_400]).prop_map(Step::Wait),
    ];
    prop::collection::vec((0..PEOPLE, step), 200)
}

struct World<'a> {
    service: &'a Service,
    admin: Api,
    people: [Option<Person>; PEOPLE],
}

impl World<'_> {
    /// Asks for a link and spends it, if one comes.
    async fn by_link(&self, ask: &str, spend: &str, kind: &str, email: &str) -> Option<Reply> {
        self.service.post(ask, json!({"email": email})).await.is(200);
        self.service.mail(email, kind).await.first()?;
        let token = self.service.mailed_token(email, kind).await;
        Some(self.service.post(spend, json!({"token": token, "new_password": PASSWORD})).await)
    }

    async fn take(&self, who: usize, step: Step) -> Option<Reply> {
        let (service, email, person) = (self.service, format!("user{who}@example.com"), self.people[who].as_ref());
        let client = service.ip(&format!("203.0.113.{who}")).header("user-agent", format!("curl/8.{who}"));
        Some(match step {
            Step::Register => {
                let form = json!({"email": email, "password": PASSWORD, "name": "Someone", "company_name": "Example"});
                client.post("auth/register", form).await
            }
            Step::Login => client.login(&email, PASSWORD).await,
            Step::Guess => client.login(&email, "wrong").await,
            Step::Refresh => client.refresh(&person?.refresh_token).await,
            Step::Logout => person?.post("auth/logout", json!({})).await,
            Step::RevokeOthers => person?.delete("users/me/sessions?except_current=true").await,
            Step::Reset => self.by_link("auth/forgot-password", "auth/reset-password", "reset", &email).await?,
            Step::MagicLink => self.by_link("auth/magic-link", "auth/magic-link/verify", "magic_link", &email).await?,
            Step::ChangePassword => {
                person?.post("users/me/password", json!({"current_password": PASSWORD, "new_password": PASSWORD})).await
            }
            Step::Rename => person?.patch("users/me", json!({"name": format!("Zoë {}", service.now())})).await,
            Step::Join(host) => {
                let invitations =
                    format!("organizations/{}/invitations", self.people[host].as_ref()?.organization_id.as_ref()?);
                let invited = self.admin.post(&invitations, json!({"email": email, "role": "owner"})).await;
                (invited.status == 201).then_some(())?;
                person?
                    .post("invitations/accept", json!({"token": service.mailed_token(&email, "invitation").await}))
                    .await
            }
            Step::Leave => {
                person?
                    .delete(&format!("organizations/{}/members/{}", person?.organization_id.as_ref()?, person?.id))
                    .await
            }
            Step::Admin(action) => self.admin.post(&format!("admin/users/{}/{action}", person?.id), json!({})).await,
            Step::Erase => self.admin.delete(&format!("admin/users/{}", person?.id)).await,
            Step::Wait(seconds) => {
                service.advance(seconds);
                return None;
            }
        })
    }
}

async fn assert_loads_equal_replays<A: Stream + PartialEq + Debug>(store: &Store) {
    for id in store.ids::<A>().await.unwrap() {
        let (mut replayed, history) = (A::default(), store.history::<A>(id).await.unwrap());
        let length = history.len() as i64;
        history.into_iter().for_each(|past| replayed.apply(past.event));
        let loaded = store.load::<A>(id).await.unwrap();
        assert_eq!((loaded.state, loaded.sequence), (replayed, length));
    }
}

/// Every row of every read model.
pub async fn read_models(service: &Service) -> Vec<Value> {
    let mut rows = Vec::new();
    for table in Projection::ALL.iter().flat_map(|projection| projection.tables()) {
        let query = format!("SELECT to_jsonb(t) FROM tallygate.{table} t ORDER BY t::text");
        rows.extend(sqlx::query_scalar::<_, Value>(&query).fetch_all(&service.db).await.unwrap());
    }
    rows
}

#[tokio::test]
async fn snapshot_plus_tail_equals_replay_and_a_rebuild_equals_the_live_read_models() {
    for seed in [1, 2, 3] {
        let mut runner =
            TestRunner::new_with_rng(Config::default(), TestRng::from_seed(RngAlgorithm::ChaCha, &[seed; 32]));
        let mut service =
            Service::with(&[("accounts.email_verification", "optional"), ("sessions.max_per_user", "2")]).await;
        let admin = service.token(PlatformRole::SuperAdmin).await.ip("198.51.100.1");
        let mut world = World { service: &service, admin, people: Default::default() };
        for (who, step) in steps().new_tree(&mut runner).unwrap().current() {
            let Some(reply) = world.take(who, step).await else { continue };
            assert!(reply.status < 500, "seed {seed}, {step:?}: {}", reply.text);
            if reply["access_token"].is_string() {
                world.people[who] = Some(Person::new(&service, &reply));
            }
        }
        // With no node running, no deadline adds events between the two readings.
        service.nodes.pop().unwrap().stop().await;
        let store = Store::open(&service.settings(), service.clock.clone()).await.unwrap();
        crate::support::eventually("the projections", async || {
            projections::catch_up(&store, Projection::ALL).await.unwrap().then_some(())
        })
        .await;

        let snapshots = sqlx::query_scalar("SELECT count(*) FROM tallygate.snapshots").fetch_one(&service.db);
        let snapshots: i64 = snapshots.await.unwrap();
        assert!(snapshots > 1, "seed {seed} took no snapshots, and so shows nothing");
        assert_loads_equal_replays::<User>(&store).await;
        assert_loads_equal_replays::<Session>(&store).await;
        assert_loads_equal_replays::<Organization>(&store).await;
        assert_loads_equal_replays::<Address>(&store).await;

        let live = read_models(&service).await;
        projections::rebuild(&store, Projection::ALL, |_, _| {}).await.unwrap();
        let rebuilt = read_models(&service).await;
        assert!(live.len() > 200 && live.len() == rebuilt.len(), "seed {seed}: {} and {}", live.len(), rebuilt.len());
        live.iter().zip(&rebuilt).for_each(|(live, rebuilt)| assert_eq!(live, rebuilt, "seed {seed}"));
    }
}
