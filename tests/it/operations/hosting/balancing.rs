//! The files of `deploy`, in front of two nodes.

use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
};

use reqwest::Method;
use serde_json::json;
use sqlx::Executor;
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::TcpListener,
};

use super::{
    proxy::{PROGRAMS, Program, Proxy, host},
    *,
};
use crate::{
    operations::peers::reserve_port,
    support::{Reply, Service, eventually},
};

async fn balance(program: Program, [one, two]: [&Api; 2]) -> Proxy {
    println!("{program:?}");
    let (_reserved, address) = reserve_port();
    program.run("deploy", address, &[("node-1:8080", host(one)), ("node-2:8080", host(two))]).await
}

/// Waits until so many answers in a row are 200 that no node in turn can be missing from them.
async fn settled(api: &Api) {
    let mut in_a_row = 0;
    eventually("traffic to leave a node", async || {
        in_a_row = if api.get("/readyz").await.status == 200 { in_a_row + 1 } else { 0 };
        (in_a_row == 6).then_some(())
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn each_proxy_carries_sockets_and_leaves_a_node_that_has_lost_postgresql() {
    let mut service = Service::start().await;
    let ann = service.owner(ANN, "Example").await;
    // The second node has a role of its own, so that it alone can be shut out.
    let role = format!("r{}", uuid::Uuid::new_v4().simple());
    service.db.execute(format!("CREATE ROLE {role} SUPERUSER LOGIN PASSWORD 'test'").as_str()).await.unwrap();
    let mut url = url::Url::parse(service.settings().database_url().unwrap()).unwrap();
    url.set_username(&role).and(url.set_password(Some("test"))).unwrap();
    service.set("database.url", url.as_str());
    let second = service.add_node().await;

    let mut proxies = Vec::new();
    for program in PROGRAMS {
        let proxy = balance(program, [&service, &second]).await;
        settled(&proxy.api).await;
        let person = proxy.api.ip("203.0.113.7").sign_in(ANN).await;
        let sessions = person.header("x-request-id", "forged").get("users/me/sessions").await.is(200);
        assert!(sessions.header("x-request-id") != "forged" && !sessions.text.contains("203.0.113.7"));
        let sockets = [person.socket().await, person.socket().await];
        person.post("auth/logout", json!({})).await.is(204);
        for mut socket in sockets {
            assert_eq!(socket.invalidation().await, "logout");
        }
        let long = format!("/search?q={}", "%E6%9D%8E".repeat(900));
        let login = format!("/login?redirect={}", long.replace('%', "%25"));
        assert_eq!(with_cookies(&proxy.api, &ann).get(&login).await.is(303).header("location"), long);
        proxies.push(proxy);
    }

    service.db.execute(format!("ALTER ROLE {role} NOLOGIN").as_str()).await.unwrap();
    let disconnect = format!("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = '{role}'");
    eventually("the second node to lose PostgreSQL", async || {
        service.db.execute(disconnect.as_str()).await.unwrap();
        (second.get("/readyz").await.status == 503).then_some(())
    })
    .await;
    for proxy in &proxies {
        settled(&proxy.api).await;
        let ann = proxy.api.bearer(&ann.access_token);
        // Only writes, which no proxy may retry its way through.
        for _ in 0..4 {
            ann.post("organizations", json!({"name": "Another"})).await.is(201);
        }
        ann.socket().await;
    }
    assert_eq!(ann.get("organizations").await.is(200)["organizations"].as_array().unwrap().len(), 1 + 3 * 4);
}

/// Stands in for a node, to fail in the middle of a write. It counts the writes that reach it.
struct Stub {
    api: Api,
    ready: AtomicBool,
    /// It stops listening as it answers the next `/readyz`.
    leaving: AtomicBool,
    writes: AtomicUsize,
}

impl Stub {
    async fn start() -> Arc<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let api = Api::new(&format!("http://{}", listener.local_addr().unwrap()));
        let stub = Arc::new(Self { api, ready: true.into(), leaving: false.into(), writes: 0.into() });
        tokio::spawn(stub.clone().serve(listener));
        stub
    }

    async fn serve(self: Arc<Self>, listener: TcpListener) {
        let mut listener = Some(listener);
        while let Some(open) = &listener {
            let (mut stream, mut head) = (BufReader::new(open.accept().await.unwrap().0), String::new());
            while !head.ends_with("\r\n\r\n") && stream.read_line(&mut head).await.is_ok_and(|read| read > 0) {}
            if !head.is_empty() && !head.starts_with("GET ") {
                if stream.read_exact(&mut [0; 2]).await.is_err() {
                    continue;
                }
                self.writes.fetch_add(1, SeqCst);
            }
            let status = match head.split(' ').nth(1).unwrap_or("/hang-up") {
                path if path.starts_with("/hang-up") => continue,
                "/fail" => 503,
                "/readyz" if !self.ready.load(SeqCst) => 503,
                "/readyz" if self.leaving.load(SeqCst) => {
                    listener = None;
                    200
                }
                _ => 200,
            };
            let reply = format!("HTTP/1.1 {status} X\r\nContent-Length: 0\r\nConnection: close\r\n\r\n");
            let _ = stream.write_all(reply.as_bytes()).await;
        }
    }
}

async fn write(proxy: &Proxy, method: Method, path: &str) -> u16 {
    Reply::to(proxy.api.request(method, path).body("{}")).await.status
}

#[tokio::test(flavor = "multi_thread")]
async fn no_proxy_repeats_a_write_that_a_node_has_seen_and_each_takes_a_node_back() {
    for program in PROGRAMS {
        let (one, two) = (Stub::start().await, Stub::start().await);
        let proxy = balance(program, [&one.api, &two.api]).await;
        settled(&proxy.api).await;
        let writes = || one.writes.swap(0, SeqCst) + two.writes.swap(0, SeqCst);
        for method in [Method::POST, Method::PATCH, Method::DELETE] {
            for (path, status) in [("/fail", 503), ("/hang-up?token=telltale", 502), ("/", 200)] {
                assert_eq!((write(&proxy, method.clone(), path).await, writes()), (status, 1), "{method} {path}");
            }
        }
        assert!(!proxy.running.log().contains("telltale"), "{}", proxy.running.log());

        two.ready.store(false, SeqCst);
        settled(&proxy.api).await;
        two.ready.store(true, SeqCst);
        eventually("the node to get traffic again", async || {
            assert_eq!(write(&proxy, Method::POST, "/").await, 200);
            (two.writes.load(SeqCst) > 0).then_some(())
        })
        .await;

        // A node stops just after it has said that it is ready.
        two.leaving.store(true, SeqCst);
        eventually("the node to stop", async || {
            if program == Program::Nginx {
                assert_eq!(write(&proxy, Method::POST, "/").await, 200);
            }
            tokio::net::TcpStream::connect(host(&two.api)).await.err()
        })
        .await;
        if program == Program::Caddy {
            // Caddy 2.6 loses the body as it tries the other node, so writes fail until its next health check.
            let two_in_a_row =
                async || [write(&proxy, Method::POST, "/").await, write(&proxy, Method::POST, "/").await];
            eventually("Caddy to leave the node", async || (two_in_a_row().await == [200; 2]).then_some(())).await;
        }
        writes();
        for _ in 0..4 {
            assert_eq!((write(&proxy, Method::POST, "/").await, writes()), (200, 1));
        }

        one.ready.store(false, SeqCst);
        eventually("an outage to read as one", async || (proxy.api.get("/readyz").await.status == 503).then_some(()))
            .await;
    }
}
