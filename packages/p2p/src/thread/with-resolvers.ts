// libp2p needs this, and Node 20 lacks it.
Promise.withResolvers ??= <T>(): PromiseWithResolvers<T> => {
  const settlers: Omit<PromiseWithResolvers<T>, "promise"> = { resolve() {}, reject() {} };
  const promise = new Promise<T>((resolve, reject) => Object.assign(settlers, { resolve, reject }));
  return { promise, ...settlers };
};
