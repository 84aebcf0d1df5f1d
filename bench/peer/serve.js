// `node serve.js PROCESSES` serves the peer on a free loopback port, and prints the address once every process listens.
import cluster from "node:cluster";
import { createServer } from "node:http";
import { argv, stdout } from "node:process";

const processes = Number(argv[2]);

/** @param {number} port */
function announce(port) {
  stdout.write(`${JSON.stringify({ address: `127.0.0.1:${port}` })}\n`);
}

if (cluster.isPrimary && processes > 1) {
  let listening = 0;
  cluster.on("listening", (_, { port }) => {
    if (++listening === processes) announce(port);
  });
  for (let started = 0; started < processes; started++) cluster.fork();
} else {
  const { betterAuth } = await import("better-auth");
  const { toNodeHandler } = await import("better-auth/node");
  const { options } = await import("./auth.js");
  const server = createServer(toNodeHandler(betterAuth(options)));
  server.listen(0, "127.0.0.1", () => {
    if (cluster.isPrimary) announce(server.address().port);
  });
}
