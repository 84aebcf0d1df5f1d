// Loaded by the first page after a sign-in that the server finished: by a mailed link or through a provider.

import { track } from "../lib/analytics.js";
import { find } from "../lib/dom.js";

const { content, dataset } = find("meta[name=arrival]", document, HTMLMetaElement);
track("user_logged_in", dataset.user ?? "", { method: content });
