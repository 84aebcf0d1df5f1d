// The Axios interceptor, typed by shape so that the SDK does not depend on Axios.

import { blamesToken } from "./http.js";

export interface AxiosLike {
  defaults: { withCredentials?: boolean };
  interceptors: {
    response: { use(fulfilled: null, rejected: (error: unknown) => unknown): number; eject(id: number): void };
  };
  request(config: object): Promise<unknown>;
}

interface Failure {
  config?: { tallygateRetry?: boolean };
  response?: { status: number; data: unknown };
}

export function intercept(axios: AxiosLike, refresh: () => Promise<boolean>): () => void {
  axios.defaults.withCredentials = true;
  const id = axios.interceptors.response.use(null, async (error) => {
    const { config, response } = (error ?? {}) as Failure;
    const stale = config && !config.tallygateRetry && response?.status === 401 && blamesToken(response.data);
    if (!stale || !(await refresh())) throw error;
    // The body was serialised on its first way out.
    return axios.request({ ...config, transformRequest: [], tallygateRetry: true });
  });
  return () => axios.interceptors.response.eject(id);
}
