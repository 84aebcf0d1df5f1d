// Signed-in pages that have no script of their own.

import { watchSession } from "../lib/signed-in.js";

watchSession();
