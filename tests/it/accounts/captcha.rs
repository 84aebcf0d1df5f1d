//! A browser that keeps failing must do some work for each further attempt.

use tallygate::crypto::captcha::solve;

use super::*;

const NO_OTHER_DEFENCE: [(&str, &str); 4] =
    [LIMITS_ON, ("limits.exempt_networks", "127.0.0.1"), ("limits.failures_email", "99/1h"), ("lockout.attempts", "0")];

fn browser(service: &Service) -> Api {
    service.header("cookie", format!("tallygate_browser={}", service.app().new_browser().1.expose()))
}

async fn fail(browser: &Api, times: usize) {
    for n in 0..times {
        browser.login(&format!("user{n}@example.com"), WRONG).await.fails(401, "INVALID_CREDENTIALS");
    }
}

async fn solution(browser: &Api) -> String {
    let challenge = browser.get("auth/captcha").await.is(200).body;
    tokio::task::spawn_blocking(move || solve(&challenge)).await.unwrap().unwrap()
}

fn attempt(password: &str, captcha: &str) -> Value {
    json!({"email": ANN, "password": password, "captcha": captcha})
}

#[tokio::test]
async fn five_failures_in_a_row_call_for_a_captcha_from_that_browser_alone() {
    let service = Service::with(&NO_OTHER_DEFENCE).await;
    service.user(ANN).await;
    let (clumsy, other) = (browser(&service), browser(&service));
    fail(&clumsy, 4).await;
    clumsy.sign_in(ANN).await;
    fail(&clumsy, 5).await;

    assert_alike(&clumsy.login(ANN, PASSWORD).await.fails(403, "CAPTCHA_REQUIRED"), &clumsy.login(NOBODY, WRONG).await);
    for bad in ["", "e30=", &solution(&other).await] {
        clumsy.post("auth/login", attempt(PASSWORD, bad)).await.fails(403, "CAPTCHA_REQUIRED");
    }
    other.sign_in(ANN).await;
    service.sign_in(ANN).await;
    clumsy.post("auth/login", attempt(PASSWORD, &solution(&clumsy).await)).await.is(200);
    clumsy.sign_in(ANN).await;
}

#[tokio::test]
async fn a_solution_buys_one_attempt_on_any_node_within_ten_minutes() {
    let mut service = Service::with(&NO_OTHER_DEFENCE).await;
    let (node, clumsy) = (service.add_node().await, browser(&service));
    let there = Api { url: node.url, ..clumsy.clone() };
    fail(&clumsy, 5).await;
    let (early, late) = (solution(&clumsy).await, solution(&clumsy).await);

    service.advance(10 * MINUTE - 1);
    let replies = at_once([&clumsy, &there], "auth/login", vec![attempt(WRONG, &early); 20]).await;
    assert_eq!((count(&replies, 401), count(&replies, 403)), (1, 19));
    service.advance(1);
    clumsy.post("auth/login", attempt(WRONG, &late)).await.fails(403, "CAPTCHA_REQUIRED");
}

#[tokio::test]
async fn a_login_meets_the_ip_limit_the_address_limit_the_captcha_and_the_lock_in_that_order() {
    let service = Service::with(&[LIMITS_ON, ("limits.failures_email", "6/1h")]).await;
    service.user(ANN).await;
    let clumsy = browser(&service);
    for _ in 0..5 {
        clumsy.login(ANN, WRONG).await.is(401);
    }
    let moved = clumsy.ip("203.0.113.7");
    moved.login(ANN, PASSWORD).await.fails(403, "CAPTCHA_REQUIRED");
    assert_waits(moved.post("auth/login", attempt(PASSWORD, &solution(&moved).await)).await, 423, 15 * MINUTE);
    assert_waits(moved.login(ANN, PASSWORD).await, 429, HOUR);
    assert_waits(clumsy.login(ANN, PASSWORD).await, 429, MINUTE);
}

#[tokio::test]
async fn the_captcha_is_off_with_the_limits() {
    let service = Service::start().await;
    fail(&browser(&service), 7).await;
}
