// Setting up an authenticator app and showing backup codes, on the security page and in a forced enrolment.

import { sixBoxes } from "./digits.js";
import { create, find, findForm } from "./dom.js";
import { onPress, onSubmit, showRefusal } from "./forms.js";
import { clearNotice, showNotice } from "./notices.js";

export interface TotpSecret {
  secret: string;
  qr_svg: string;
}

export interface BackupCodes {
  /** Null when the codes from an earlier factor still stand. */
  backup_codes: string[] | null;
}

/** Wires the setup form, and returns the function that shows a secret in it. */
export function totpSetup<T>(
  confirm: (code: string) => Promise<T>,
  done: (reply: T) => unknown,
): (secret: TotpSecret) => void {
  const form = findForm("#totp-setup");
  const digits = sixBoxes(form);
  onSubmit(form, {
    send: ({ totp_code = "" }) => confirm(totp_code),
    done,
    refused(error, values) {
      if (error.code === "INVALID_OTP") showNotice(form, "setup_code_wrong");
      else showRefusal(form, error, values);
      digits.restart();
    },
  });
  return ({ secret, qr_svg }) => {
    find(".qr", form).setAttribute("src", `data:image/svg+xml,${encodeURIComponent(qr_svg)}`);
    find("#totp-secret").textContent = secret.replace(/.{4}(?!$)/g, "$& ");
    clearNotice(form);
    digits.restart();
  };
}

/** Wires the list of backup codes, and returns the function that fills it. */
export function backupCodeList(): (codes: string[]) => void {
  const box = find("#backup-codes");
  const label = find("button span", box);
  let text = "";
  onPress(find("button", box), async () => {
    await navigator.clipboard.writeText(text);
    label.textContent = "Copied";
  });
  return (codes) => {
    text = `${codes.join("\n")}\n`;
    label.textContent = "Copy";
    find("ul", box).replaceChildren(...codes.map((code) => create("li", {}, code)));
    find("a", box).setAttribute("href", `data:text/plain,${encodeURIComponent(text)}`);
  };
}
