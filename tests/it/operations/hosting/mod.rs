//! Tallygate among other people's hosts, proxies and cookies.

mod balancing;
mod base_path;
mod check;
mod cookies;
mod hints;
mod in_front;
mod proxy;
mod way_back;

use crate::support::{Api, Person};

const ANN: &str = "ann@example.com";

fn jar(person: &Person) -> String {
    format!("access_token={}; refresh_token={}", person.access_token, person.refresh_token)
}

fn with_cookies(api: &Api, person: &Person) -> Api {
    api.header("cookie", jar(person))
}

/// The way back in the address of the login page.
fn way_back(location: &str) -> Option<String> {
    url::Url::parse(location).unwrap().query_pairs().find(|(name, _)| name == "redirect").map(|(_, url)| url.into())
}

/// Runs another application on loopback until the test ends.
async fn application(app: axum::Router) -> Api {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let api = Api::new(&format!("http://{}", listener.local_addr().unwrap()));
    tokio::spawn(axum::serve(listener, app).into_future());
    api
}
