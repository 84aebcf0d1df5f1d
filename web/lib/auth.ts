// The pages' one instance of the SDK.

import { createAuth } from "@tallygate/browser";

export const auth = createAuth();
