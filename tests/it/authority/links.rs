//! A link or an invitation stands only while whoever asked for it does.

use super::*;

async fn ask_to_move(service: &Service, person: &Person) -> String {
    let new = format!("new.{}", person.email);
    person.post("users/me/email", json!({"email": new})).await.is(200);
    service.mailed_token(&new, "confirm_new_address").await
}

async fn press(api: &Api, token: &str) -> Reply {
    api.post("auth/verify-email", json!({"token": token})).await
}

async fn register_by(service: &Service, email: &str, token: &str) -> Reply {
    let form = json!({"email": email, "password": PASSWORD, "name": "Invitee", "invitation_token": token});
    service.post("auth/register", form).await
}

#[tokio::test]
async fn a_new_address_is_confirmed_only_with_a_session_of_its_account() {
    let service = Service::start().await;
    let (ann, stranger) = (service.user(ANN).await, service.user(BO).await);
    let token = ask_to_move(&service, &ann).await;

    assert!(press(&service, &token).await.fails(401, "UNAUTHORIZED").cookie("access_token").is_none());
    press(&stranger, &token).await.fails(403, "FORBIDDEN");
    let page = service.get(&format!("/verify-email?token={token}")).await.is(200).text;
    assert!(page.contains("Sign In to Confirm") && !page.contains(&format!(">{ANN}")), "{page}");

    ann.post("auth/logout", json!({})).await.is(204);
    let ann = service.sign_in(ANN).await;
    service.advance(60);
    let moved = press(&ann, &token).await.is(200);
    assert_eq!(
        (moved.str("user/email"), moved.str("session_id")),
        ("new.ann@example.com".into(), ann.session_id.clone())
    );
    assert_eq!(claims(&moved.str("access_token"))["exp"], claims(&ann.access_token)["exp"]);
    assert!(moved["refresh_token"].is_null() && moved.cookie("refresh_token").is_none());
    assert!(service.get(&format!("/verify-email?token={token}")).await.text.contains("Go to Security Settings"));
    for anyone in [&*service, &*stranger, &*ann] {
        press(anyone, &token).await.fails(410, "TOKEN_EXPIRED");
    }
}

#[tokio::test]
async fn a_new_address_is_not_confirmed_by_a_session_that_has_not_shown_the_factor() {
    let service = Service::start().await;
    let (first, second) = (service.user(ANN).await, service.sign_in(ANN).await);
    service.enrol_totp(&second).await;
    let token = ask_to_move(&service, &second).await;
    press(&first, &token).await.fails(403, "REAUTH_REQUIRED");
    let moved = second.post("auth/verify-email", json!({"token": token, "refresh_token": second.refresh_token})).await;
    Person::new(&service, &moved.is(200)).get("auth/check").await.is(200);
}

#[tokio::test]
async fn a_change_of_address_is_void_once_its_session_is_in_doubt() {
    let service = Service::start().await;
    let admin = service.token(PlatformRole::SuperAdmin).await;
    for doubt in ["revoke-sessions", "reset-mfa", "super_admin", "auditor", "bulk", "owner", "reuse", "factor"] {
        let asker = service.owner(&format!("{doubt}@example.com"), doubt).await;
        let token = ask_to_move(&service, &asker).await;
        match doubt {
            "super_admin" | "auditor" => promote(&service, &asker.email, doubt).await,
            "bulk" => {
                drop(admin.post("admin/sessions/revoke", json!({"organization_id": asker.organization_id})).await)
            }
            "owner" => {
                service.sign_in(&asker.email).await.delete(&format!("users/me/sessions/{}", asker.session_id)).await;
            }
            "reuse" => {
                asker.refreshed().await;
                service.advance(31);
                service.refresh(&asker.refresh_token).await;
            }
            "factor" => drop(service.enrol_totp(&*service.sign_in(&asker.email).await).await),
            action => {
                // With no session left to end, the administrator's act must still count.
                asker.post("auth/logout", json!({})).await.is(204);
                administer(&admin, &asker, action).await.is(200);
            }
        }
        assert_eq!(press(&service, &token).await.status, 410, "{doubt}");
    }
}

#[tokio::test]
async fn a_sign_in_link_from_before_a_promotion_makes_no_administrator() {
    let service = Service::start().await;
    service.user(ANN).await;
    service.post("auth/magic-link", json!({"email": ANN})).await.is(200);
    let token = service.mailed_token(ANN, "magic_link").await;
    promote(&service, ANN, "super_admin").await;
    service.post("auth/magic-link/verify", json!({"token": token})).await.fails(410, "TOKEN_EXPIRED");
}

#[tokio::test]
async fn an_invitation_is_void_for_good_once_its_sender_loses_the_right_to_send_it() {
    let service = Service::start().await;
    let (ann, admin) = (service.owner(ANN, "A").await, service.token(PlatformRole::SuperAdmin).await);
    let kept = invite(&service, &ann, &ann, "kept@example.com", "owner").await;
    for loss in ["disabled", "demoted", "erased", "platform", "token"] {
        let (email, invitee) = (format!("{loss}@example.com"), format!("by.{loss}@example.com"));
        let sender = match loss {
            "platform" | "token" => super_admin(&service, &email).await.0,
            _ => service.member(&ann, &email, json!({"role": "owner"})).await,
        };
        let program = service.token(PlatformRole::SuperAdmin).await;
        let token = invite(&service, if loss == "token" { &program } else { &sender }, &ann, &invitee, "owner").await;
        match loss {
            "disabled" => {
                administer(&admin, &sender, "disable").await.is(200);
                administer(&admin, &sender, "enable").await.is(200);
            }
            "demoted" => {
                drop(ann.patch(&organization(&ann, &format!("/members/{}", sender.id)), json!({"role": "admin"})).await)
            }
            "erased" => drop(sender.delete("users/me").await.is(204)),
            "platform" => {
                service.cli(&["users", "demote", &email]).await.ok();
                promote(&service, &email, "super_admin").await;
            }
            _ => {
                let id = service.app().service_tokens().await.unwrap().pop().unwrap().id;
                service.app().revoke_service_token(id).await.unwrap();
            }
        }
        assert_eq!(register_by(&service, &invitee, &token).await.status, 410, "{loss}");
    }
    assert_eq!(ann.get(&organization(&ann, "/invitations")).await["invitations"].as_array().unwrap().len(), 1);
    assert_eq!(register_by(&service, "kept@example.com", &kept).await.is(201)["user"]["role"], "owner");
}

#[tokio::test]
async fn an_invitation_stored_at_version_1_follows_its_sender_too() {
    let service = Service::start().await;
    let (ann, admin) = (service.owner(ANN, "A").await, service.token(PlatformRole::SuperAdmin).await);
    let bo = service.member(&ann, BO, json!({"role": "owner"})).await;
    let program = service.token(PlatformRole::SuperAdmin).await;
    let mut tokens = Vec::new();
    for (n, sender) in [&*ann, &admin, &*bo, &program].into_iter().enumerate() {
        tokens.push(invite(&service, sender, &ann, &format!("{n}@example.com"), "owner").await);
    }
    let downgrade = "BEGIN; SET LOCAL session_replication_role = replica; DELETE FROM tallygate.snapshots;
        UPDATE tallygate.events SET event_version = '1', payload = (payload::jsonb - 'sponsor')::json
        WHERE event_type = 'MEMBER_INVITED'; COMMIT";
    sqlx::raw_sql(downgrade).execute(&service.db).await.unwrap();
    service.advance(1);

    administer(&admin, &bo, "disable").await.is(200);
    administer(&admin, &bo, "enable").await.is(200);
    service.app().revoke_service_token(service.app().service_tokens().await.unwrap().pop().unwrap().id).await.unwrap();

    for (n, (token, status)) in tokens.iter().zip([201, 201, 410, 410]).enumerate() {
        register_by(&service, &format!("{n}@example.com"), token).await.is(status);
    }
}

#[tokio::test]
async fn taking_an_account_over_drops_its_memberships_and_invitations_and_shows_the_registrant_nothing() {
    let service = Service::with(&[CONFIRMATION_OPTIONAL]).await;
    let holder = service.ip("198.51.100.7");
    for (way, role) in [("magic_link", "owner"), ("reset", "admin"), ("confirm", "owner")] {
        let [victim, accomplice, later] =
            ["victim", "accomplice", "later"].map(|name| format!("{name}.{way}@example.com"));
        let form = json!({"email": victim, "password": PASSWORD, "name": "Squatter", "company_name": "Trap"});
        let squatter = Person::new(&service, &service.post("auth/register", form).await.is(201));
        let watcher = service.member(&squatter, &accomplice, json!({"role": role})).await;
        let pending = invite(&service, &squatter, &squatter, &later, "owner").await;

        let (ask, spend) = match way {
            "magic_link" => ("auth/magic-link", "auth/magic-link/verify"),
            "reset" => ("auth/forgot-password", "auth/reset-password"),
            _ => ("auth/resend-verification", "auth/disown"),
        };
        holder.post(ask, json!({"email": victim})).await.is(200);
        let token = service.mailed_token(&victim, way).await;
        holder.post(spend, json!({"token": token, "new_password": NEW_PASSWORD})).await.is(200);

        holder.post("auth/magic-link", json!({"email": victim})).await.is(200);
        let token = service.mailed_token(&victim, "magic_link").await;
        let signed_in = holder.post("auth/magic-link/verify", json!({"token": token})).await.is(200);
        assert!(signed_in["user"]["organization_id"].is_null(), "{way}");
        assert!(service.mail(&victim, "factor_changed").await[0].mail.text.contains("memberships"));
        register_by(&service, &later, &pending).await.fails(410, "TOKEN_EXPIRED");
        let members = watcher.get(&organization(&watcher, "/members")).await.is(200);
        assert_eq!((members["members"].as_array().unwrap().len(), &members["members"][0]["role"]), (1, &json!(role)));
        let audit = watcher.get("audit/events?limit=1000").await.is(200).text;
        assert!(audit.contains("MEMBER_REMOVED") && !audit.contains("198.51.100.7"), "{way}: {audit}");
    }
}
