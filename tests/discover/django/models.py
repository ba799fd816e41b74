"""A small Django application, and what the test does with it."""

from django.contrib.contenttypes.fields import GenericForeignKey
from django.contrib.contenttypes.models import ContentType
from django.db import connection, models


class Book(models.Model):
    title = models.TextField()


class VideoTape(models.Model):
    title = models.TextField()


class Shelf(models.Model):
    featured_type = models.ForeignKey(ContentType, models.CASCADE, null=True)
    featured_id = models.PositiveIntegerField(null=True)
    featured = GenericForeignKey("featured_type", "featured_id")


class ShelfItem(models.Model):
    shelf = models.ForeignKey(Shelf, models.CASCADE)
    content_type = models.ForeignKey(ContentType, models.CASCADE)
    object_id = models.PositiveIntegerField()
    item = GenericForeignKey()


def create() -> None:
    with connection.schema_editor() as editor:
        for model in ContentType, Book, VideoTape, Shelf, ShelfItem:
            editor.create_model(model)
    atlas = Book.objects.create(title="atlas")
    novel = Book.objects.create(title="novel")
    western = VideoTape.objects.create(title="western")
    shelf = Shelf.objects.create(featured=atlas)
    for item in atlas, western, novel:
        ShelfItem.objects.create(shelf=shelf, item=item)


def wait_for_cleanup(timeout: str = "2s") -> bool:
    with connection.cursor() as cursor:
        cursor.execute("SELECT polyfk.wait_for_cleanup(%s::interval)", [timeout])
        return cursor.fetchone()[0]


def delete_and_load() -> None:
    Book.objects.get(title="atlas").delete()
    assert wait_for_cleanup("2 minutes")
    load()


def load() -> None:
    """Fails on a dangling reference, which Django loads as None."""
    shelf = Shelf.objects.get()
    featured = shelf.featured.title if shelf.featured_id else "nothing"
    links = ShelfItem.objects.filter(shelf=shelf).order_by("id")
    print(f"{featured} featured;", *(link.item.title for link in links))
