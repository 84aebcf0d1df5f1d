// Product events: always on the DOM, and to PostHog only where the operator gave a key.

export function track(event: string, userId: string, properties: Record<string, string | null>): void {
  document.dispatchEvent(new CustomEvent(event, { detail: properties, bubbles: true }));
  const posthog = document.querySelector<HTMLMetaElement>("meta[name=posthog]");
  if (!posthog?.dataset.host) return;
  const body = JSON.stringify({ api_key: posthog.content, event, distinct_id: userId, properties });
  navigator.sendBeacon(`${posthog.dataset.host.replace(/\/$/, "")}/i/v0/e/`, body);
}
