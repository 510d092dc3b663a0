// A puck is hit at a random angle, rebounds from the walls, and stops after a random distance. It must not stop on
// the target. The problem is from Hansen et al.'s talk, which gives no measurements: this table is a stand-in.
//
//     bbverify faults examples/air_hockey.c --report air_hockey.html
#include <math.h>

#define LENGTH 2.0
#define WIDTH 1.0
#define RADIUS 0.02

//@dist angle=uniform(min=0,max=360)
//@dist distance=uniform(min=0,max=4)

void air_hockey(void)
{
    double heading = INPUT_D("angle") * M_PI / 180;
    double distance = INPUT_D("distance");

    // Where the puck would stop if there were no walls.
    double x = 0.5 + distance * cos(heading);
    double y = 0.5 + distance * sin(heading);

    // Each rebound mirrors the rest of the path.
    while (x < 0 || x > LENGTH) {
        if (x < 0) x = -x;
        else x = 2 * LENGTH - x;
    }
    while (y < 0 || y > WIDTH) {
        if (y < 0) y = -y;
        else y = 2 * WIDTH - y;
    }

    double dx = x - 1.6, dy = y - 0.7;
    ASSERT(dx * dx + dy * dy > RADIUS * RADIUS);
}
