// /console/system: the head of the chain, its last checkpoint, and how far each reader of the log has come.

import { create, find } from "../dom.js";
import { onPress } from "../forms.js";
import { badge, facts, get, number, Table, time } from "./view.js";

interface Reader {
  name: string;
  position: number;
  lag: number;
  error: string | null;
}

interface Status {
  head: { position: number; hash: string };
  checkpoint: { position: number; at: string } | null;
  public_key: string;
  projections: Reader[];
}

function health({ lag, error }: Reader): HTMLElement {
  if (error) return create("span", {}, badge("Stopped", "error"), ` ${error}`);
  return lag > 0 ? badge("Catching up", "warning") : badge("Current", "success");
}

export async function system(): Promise<void> {
  const readers = new Table<Reader>("#readers", (one) => [
    one.name,
    number(one.position),
    number(one.lag),
    health(one),
  ]);
  const load = async (): Promise<void> => {
    const { head, checkpoint, public_key, projections } = await get<Status>("/audit/status");
    const signed = checkpoint && create("span", {}, `Position ${number(checkpoint.position)}, `, time(checkpoint.at));
    find("#chain").replaceChildren(
      ...facts([
        ["Events", number(head.position)],
        ["Hash of the head", create("code", {}, head.hash)],
        ["Last checkpoint", signed ?? "None yet"],
        ["Public key", create("code", {}, public_key)],
      ]),
    );
    readers.show(projections);
  };
  onPress(find("#refresh"), load);
  onPress(find("#checkpoint"), async () => {
    const href = URL.createObjectURL(new Blob([JSON.stringify(await get("/audit/checkpoint"))]));
    create("a", { href, download: "checkpoint.json" }).click();
    await load();
  });
  await load();
}
