// A workflow with a child workflow, an undo and a wait, for the tests of the routes, the command and the dashboard.
import { contract, defineApp, implement, method, param, permanent, t } from 'callbus';

const who = [param('who', t.String())];

export const Trip = contract('trip.Trip', {
  plan: method({ params: who, returns: t.String() }),
  pack: method({}),
  nap: method({}),
});
export const Hotel = contract('trip.Hotel', { book: method({ params: who }), release: method({ params: who }) });
export const Review = contract('trip.Review', { decide: method({ params: [param('approved', t.Boolean())] }) });

/** `world.did` gathers what the hotel does. While `world.stuck` holds, it cannot release a room. */
export function tripServices(world) {
  const trip = (scope) => ({
    async plan(name) {
      await scope.step('bags', Trip, (child) => child.pack());
      await scope.step('room', Hotel, (hotel) => hotel.book(name), { undo: (hotel) => hotel.release(name) });
      const told = await scope.wait('review', Review, 'decide', { timeout: '2d' });
      if (!told?.[0]) throw permanent(new Error('It was not approved.'));
      return `off goes ${name}`;
    },
    async pack() {
      await scope.once('count', t.Integer(), () => world.did.push('pack'));
    },
    nap: () => scope.sleep('nap', '3d'),
  });
  const hotel = {
    book: (name) => void world.did.push(`book ${name}`),
    release(name) {
      if (world.stuck) throw permanent(new Error('The <b>desk</b> is closed.'));
      world.did.push(`release ${name}`);
    },
  };
  return [implement(Trip, trip), implement(Hotel, hotel)];
}

export const plan = (name) => (trip) => trip.plan(name);

/** Whether the call has got as far as its wait. */
export const awaitsReview = ({ suspended, steps }) => suspended && steps.some(({ name }) => name === 'review');

// With RENAMED set, it is a release whose review has lost its method.
const Renamed = contract(Review.name, { judge: method({}) });
export default defineApp({ contracts: [Trip, Hotel, process.env.RENAMED ? Renamed : Review] });
