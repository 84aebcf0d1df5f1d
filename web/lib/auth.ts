// The pages' one instance of the SDK.

import { createAuth } from "@tallygate/browser";
import { local } from "./urls.js";

export const auth = createAuth({ baseUrl: location.origin + local("") });
