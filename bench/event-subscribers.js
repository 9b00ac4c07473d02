import { PEERS } from './event-peers.js';

/* The subscribers' process. For each job it says when it listens, and when it has heard every event. */

process.on('message', async ({ peer, place, total }) => {
  let heard = 0;
  const stop = await PEERS[peer].listen(place, () => {
    if (++heard !== total) return;
    process.send('heard');
    setImmediate(() => stop().then(() => process.send('stopped')));
  });
  process.send('listening');
});
